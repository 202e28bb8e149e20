// Step 1 of finding a dial's request: a guess, made as the dial begins. dials.ts confirms it.
import type { ConnectionFacts } from '../../model/facts';
import { objectId } from '../../support/object-id';
import type { Dial, DialOrigin, Requester } from './dial';

/** A connection that has just closed, or a dial that has just failed. */
export interface LostConnection {
  readonly origin: DialOrigin;
  readonly clientId?: number;
  readonly connection?: ConnectionFacts;
  /** Its dial, if it served no request. */
  readonly unusedDial?: Dial;
}

const CANDIDATES_EXAMINED = 2000;

/** Looks among the requests that wait in the origin's clients and have no dial yet. */
function waitingRequester(origin: DialOrigin, lost?: LostConnection): Requester | undefined {
  const candidates: Requester[] = [];
  let examined = 0;
  for (const request of origin.unwritten) {
    if (++examined > CANDIDATES_EXAMINED) return undefined;
    if (request.dial !== undefined) continue;
    // A client that has lost its connection dials for the oldest of its own requests.
    if (lost?.clientId !== undefined && request.client !== undefined) {
      if (objectId(request.client) === lost.clientId) return request;
      continue;
    }
    // Streamed bodies dial in the order of their creation.
    if (request.dialsLater && lost === undefined) return request;
    if (candidates.push(request) > 1 && lost !== undefined) break;
  }
  return candidates.length === 1 ? candidates[0] : undefined;
}

/**
 * No channel says which request a dial is for. But undici dials at once when a request is created
 * or a connection is lost, so the event just before `beforeConnect` names the request.
 */
export class LikelyRequester {
  private created: Requester | undefined;
  /** Weak, since an unused dial leads to its socket, and so to a client that may be dropped. */
  private lost: WeakRef<LostConnection> | LostConnection | undefined;

  requestCreated(request: Requester): void {
    this.created = request;
    this.lost = undefined;
  }

  /** The request was written or has ended, so the next dial is not for it. */
  forget(request: Requester): void {
    if (this.created === request) this.created = undefined;
  }

  connectionLost(lost: LostConnection): void {
    this.created = undefined;
    this.lost = lost.unusedDial === undefined ? lost : new WeakRef(lost);
  }

  take(origin: DialOrigin): { requester?: Requester; lost?: LostConnection } {
    const { created } = this;
    const latest = this.lost instanceof WeakRef ? this.lost.deref() : this.lost;
    const lost = latest?.origin === origin ? latest : undefined;
    this.created = this.lost = undefined;
    // A new request found its client without a connection.
    if (created?.origin === origin && !created.dialsLater) return { requester: created };
    // The previous dial served nothing, and its request still waits.
    const stillWaiting = lost?.unusedDial?.requester;
    if (stillWaiting?.needsConnection) return { requester: stillWaiting, lost };
    return { requester: waitingRequester(origin, lost), lost };
  }
}
