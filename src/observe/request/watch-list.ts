// The requests in flight, in the order in which the watchdog examines them.
import type { Standing } from '../../model/standing';
import { LinkedSet, type Link } from '../../support/linked-set';

/** What the watchdog has seen of a request so far. */
export interface Watched {
  /** How long the event loop had been blocked in all when the request started. */
  readonly blockedBeforeMs: number;
  /** Its signal had aborted before it was dispatched, as in the pause before a retry. */
  readonly abortedBeforeStart: boolean;
  /** Changes with each byte that leaves, or arrives where no event tells of it. */
  mark: number;
  markedAt: number;
  stallReported: boolean;
  /** Where it stood when its signal was first seen to have aborted. */
  atAbort: Standing | undefined;
}

/** The request carries this, so that the list finds it without a search. */
export interface WatchEntry<Request> {
  readonly link: Link<Request>;
  readonly list: LinkedSet<Request>;
  readonly watched: Watched;
}

export class WatchList<Request extends { watchEntry: WatchEntry<Request> | undefined }> {
  private readonly examined = new LinkedSet<Request>();
  /** Requests in a pool's queue that have had their warning. Nothing can change for them there. */
  private readonly setAside = new LinkedSet<Request>();
  /** Where the last tick stopped, if it did not reach the end. */
  private next: Link<Request> | undefined;

  get size(): number {
    return this.examined.size + this.setAside.size;
  }

  /** Copy it first if requests may end on the way. */
  *all(): Generator<Request, void> {
    yield* this.setAside;
    yield* this.examined;
  }

  get(request: Request): Watched | undefined {
    return request.watchEntry?.watched;
  }

  add(request: Request, watched: Watched, list = this.examined): void {
    request.watchEntry = { link: list.add(request), list, watched };
  }

  delete(request: Request): boolean {
    const entry = request.watchEntry;
    if (entry === undefined) return false;
    if (this.next === entry.link) this.next = entry.link.next;
    entry.list.remove(entry.link);
    request.watchEntry = undefined;
    return true;
  }

  putAside(request: Request): void {
    this.move(request, this.setAside);
  }

  bringBack(request: Request): void {
    this.move(request, this.examined);
  }

  /** Goes on from where the last call stopped. Returns whether it came to the end of the list. */
  visit(most: number, action: (request: Request, watched: Watched) => void): boolean {
    this.next ??= this.examined.first;
    for (let visited = 0; visited < most && this.next !== undefined; visited++) {
      const request = this.next.item;
      this.next = this.next.next;
      const watched = this.get(request);
      if (watched !== undefined) action(request, watched);
    }
    return this.next === undefined;
  }

  private move(request: Request, to: LinkedSet<Request>): void {
    const entry = request.watchEntry;
    if (entry === undefined || entry.list === to) return;
    this.delete(request);
    this.add(request, entry.watched, to);
  }
}
