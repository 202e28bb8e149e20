import type { ConnectionFacts, Origin } from '../model/facts';
import { LinkedSet } from '../support/linked-set';
import { ReuseWatch } from './connection/reuse-watch';
import type { DialStart } from './dial/dials';
import type { TrackedRequest } from './request/tracked-request';

const IDLE_ORIGINS_KEPT = 1000;
const EVICTION_TRIES = 8;

/** An origin, parsed once, with what is going on there. */
export class OriginState implements Origin {
  readonly url: string;
  readonly scheme: string;
  readonly host: string;
  readonly port: number;
  /** Requests that a client holds and has not written, oldest first. */
  readonly unwritten = new LinkedSet<TrackedRequest>();
  readonly dials = new Set<DialStart>();
  readonly connections = new Set<ConnectionFacts>();
  readonly reuse = new ReuseWatch(this);
  releasedAt = 0;
  usedLately = false;

  constructor(url: URL) {
    this.url = `${url.protocol}//${url.host}`;
    this.scheme = url.protocol.slice(0, -1);
    this.host = url.hostname.replace(/^\[|\]$/g, '');
    this.port = url.port === '' ? (this.scheme === 'https' ? 443 : 80) : Number(url.port);
  }

  get busy(): boolean {
    return this.unwritten.size + this.dials.size + this.connections.size > 0;
  }
}

export class Origins {
  private readonly known = new Map<string, OriginState>();

  get(origin: unknown): OriginState {
    const state = this.known.get(origin as string) ?? this.parse(origin);
    state.usedLately = true;
    return state;
  }

  private parse(origin: unknown): OriginState {
    const fresh = new OriginState(new URL(origin as string | URL));
    const state = this.known.get(fresh.url);
    if (state !== undefined) return state;
    this.evict();
    this.known.set(fresh.url, fresh);
    return fresh;
  }

  /** Second chance: an origin in use goes to the back rather than out. */
  private evict(): void {
    let tries = 0;
    for (const [url, state] of this.known) {
      if (this.known.size < IDLE_ORIGINS_KEPT || tries++ === EVICTION_TRIES) return;
      this.known.delete(url);
      if (state.usedLately || state.busy) this.known.set(url, state);
      state.usedLately = false;
    }
  }
}
