// The requests in flight, in the order in which the watchdog examines them.
import type { Watched } from './standing';
import type { TrackedRequest } from './tracked-request';

export class WatchList {
  private readonly examined = new Map<TrackedRequest, Watched>();
  /** Requests in a pool's queue that have had their warning. Nothing can change for them there. */
  private readonly setAside = new Map<TrackedRequest, Watched>();
  /** Where the last tick stopped, if it did not reach the end. */
  private remaining: Iterator<[TrackedRequest, Watched]> | undefined;

  get size(): number {
    return this.examined.size + this.setAside.size;
  }

  *all(): Generator<TrackedRequest, void> {
    yield* this.setAside.keys();
    yield* this.examined.keys();
  }

  get(request: TrackedRequest): Watched | undefined {
    return this.examined.get(request) ?? this.setAside.get(request);
  }

  add(request: TrackedRequest, watched: Watched): void {
    this.examined.set(request, watched);
  }

  delete(request: TrackedRequest): boolean {
    const found = this.examined.delete(request) || this.setAside.delete(request);
    if (this.examined.size === 0) this.remaining = undefined;
    return found;
  }

  putAside(request: TrackedRequest): void {
    move(request, this.examined, this.setAside);
  }

  bringBack(request: TrackedRequest): void {
    if (this.setAside.size > 0) move(request, this.setAside, this.examined);
  }

  /** Goes on from where the last call stopped. Returns whether it came to the end of the list. */
  visit(most: number, action: (request: TrackedRequest, watched: Watched) => void): boolean {
    const remaining = (this.remaining ??= this.examined.entries());
    for (let visited = 0; visited < most; visited++) {
      const next = remaining.next();
      if (next.done) {
        this.remaining = undefined;
        return true;
      }
      action(...next.value);
    }
    return false;
  }
}

function move<Key, Value>(key: Key, from: Map<Key, Value>, to: Map<Key, Value>): void {
  const value = from.get(key);
  if (value !== undefined && from.delete(key)) to.set(key, value);
}
