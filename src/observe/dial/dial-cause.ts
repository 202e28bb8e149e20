import type { ConnectionFacts } from '../../model/facts';
import type { OriginState } from '../origins';
import type { TrackedRequest } from '../request/tracked-request';
import type { DialStart } from './dials';

/** What has just left a client without a connection. */
export interface Predecessor {
  readonly origin: OriginState;
  readonly client?: object;
  readonly connection?: ConnectionFacts;
  /** Set if it served no request. */
  readonly unserved?: DialStart;
}

const CANDIDATES_EXAMINED = 2000;

/**
 * No channel says which request a dial is for. But undici dials synchronously when a request is
 * created or a connection is lost, so the event just before names it. The answer is provisional:
 * the first request written on the connection, or failed by the dial, has the last word.
 */
export class DialCause {
  private created: TrackedRequest | undefined;
  private lost: Predecessor | undefined;

  requestCreated(request: TrackedRequest): void {
    this.created = request;
    this.lost = undefined;
  }

  requestMovedOn(request: TrackedRequest): void {
    if (this.created === request) this.created = undefined;
  }

  connectionLost(predecessor: Predecessor): void {
    this.created = undefined;
    this.lost = predecessor;
  }

  take(origin: OriginState): { cause?: TrackedRequest; predecessor?: Predecessor } {
    const { created } = this;
    const predecessor = this.lost?.origin === origin ? this.lost : undefined;
    this.created = this.lost = undefined;
    if (created?.origin === origin && !created.dialsLate) return { cause: created };
    const heir = predecessor?.unserved?.cause;
    if (heir?.waiting) return { cause: heir, predecessor };

    const candidates: TrackedRequest[] = [];
    let examined = 0;
    for (const request of origin.unwritten) {
      if (++examined > CANDIDATES_EXAMINED) return { predecessor };
      if (request.dialStart !== undefined) continue;
      const client = predecessor?.client && request.dispatch?.innermost;
      if (client !== undefined) {
        if (client === predecessor?.client) return { cause: request, predecessor };
        continue;
      }
      // Streamed bodies dial in the order of their creation.
      if (request.dialsLate && predecessor === undefined) return { cause: request };
      if (candidates.push(request) > 1 && predecessor !== undefined) break;
    }
    return { cause: candidates.length === 1 ? candidates[0] : undefined, predecessor };
  }
}
