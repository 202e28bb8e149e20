// Finds the request that each dial served, in three steps:
//   1. `started`: the event just before the dial names a likely request.
//   2. `connected` or `failed`: the socket or the error says which of the pending dials has ended.
//   3. `firstWrite` or `failureOf`: the request that is written or failed confirms or corrects step 1.
import type { Socket } from 'node:net';
import { redialLoop } from '../../diagnose/warnings/redial-loop';
import type { ConnectionFacts, DialFacts } from '../../model/facts';
import { inMicrotask } from '../../support/clock';
import { guarded } from '../../support/faults';
import { authority } from '../../support/figures';
import type { SpareConnection } from '../connection/reuse-watch';
import { sameConnection } from '../endpoints';
import { Dial, type DialOrigin, type Requester, type Tunnel } from './dial';
import { DialSockets } from './dial-sockets';
import { earlierAttempts } from './earlier-attempts';
import { LikelyRequester, type LostConnection } from './likely-requester';
import {
  isTls,
  timelineOfError,
  timelineOfSocket,
  tlsDetails,
  type SocketTimeline,
} from './socket-timeline';

const REDIALS_BEFORE_WARNING = 5;
/** undici says nothing of a dial whose client was destroyed, or whose connector never answers. */
const UNWANTED_DIALS_KEPT = 1024;

/** What undici says of a dial as it starts and as it ends. */
export interface DialTarget {
  readonly origin: DialOrigin;
  readonly connector: object;
}

export class Dials {
  readonly sockets = new DialSockets();
  private readonly likely = new LikelyRequester();
  private readonly pending = new Set<Dial>();
  /** The pending dials for which no request waits, oldest first. */
  private readonly unwanted = new Set<Dial>();
  /** undici fails the waiting requests right after `connectError`, with the same error. */
  private justFailed: { error: unknown; dial: Dial | undefined } | undefined;

  requestCreated(request: Requester): void {
    this.likely.requestCreated(request);
  }

  started({ origin, connector }: DialTarget, spare: SpareConnection | undefined, at: number): void {
    const { requester, lost } = this.likely.take(origin);
    const isRedial = requester !== undefined && lost?.unusedDial?.requester === requester;
    const dial = new Dial({
      origin,
      connector,
      startedAt: at,
      requester,
      previous: isRedial ? lost.unusedDial : undefined,
      replacedBusyAt: lost?.connection?.progressAt ?? 0,
      spare,
    });
    this.addPending(dial);
    this.sockets.dialStarted(dial);
    if (requester === undefined) return this.markUnwanted(dial);
    requester.waitForDial(dial);
    if (dial.wastedBefore >= REDIALS_BEFORE_WARNING) warnOfLoop(dial, lost?.connection);
  }

  /** Returns whether a CONNECT is the one that a connector sends for its dial. */
  takeAsTunnel(request: Tunnel, path: string): boolean {
    const dial = this.sockets.takeJustStarted(({ origin }) => path === authority(origin));
    if (dial === undefined) return false;
    dial.useTunnel(request);
    return true;
  }

  /** Returns the dial that made the connection, if it was seen. */
  connected(target: DialTarget, socket: Socket, connection: ConnectionFacts): Dial | undefined {
    const timeline = timelineOfSocket(socket);
    const dial = this.takeEnded(target, timeline, socket, ({ tunnel }) =>
      sameConnection(tunnel?.facts.use?.connection, connection),
    );
    if (dial === undefined) return undefined;
    const tls = dial.tunnel !== undefined && isTls(socket) ? tlsDetails(socket) : undefined;
    dial.finish({ endedAt: connection.firstSeenAt, outcome: socket, timeline, connection, tls });
    // No write will confirm the dial of a request that has given up.
    if (dial.requester?.ended) dial.report();
    return dial;
  }

  failed(target: DialTarget, error: unknown, at: number, connections: number): void {
    const timeline = timelineOfError(error);
    const dial = this.takeEnded(target, timeline, error, ({ tunnel }) => tunnel?.ended === true);
    const failure = (this.justFailed = { error, dial });
    const dialsToOrigin = dial?.overlapping ?? 1;
    const load = { connections, dials: this.pending.size + 1, dialsToOrigin };
    dial?.finish({ endedAt: at, outcome: error, timeline, load });
    this.likely.connectionLost({ origin: target.origin, unusedDial: dial });
    // After some errors undici dials again and fails no request, so the guess stands.
    inMicrotask(
      guarded(() => {
        if (this.justFailed === failure) this.justFailed = undefined;
        failure.dial?.report();
      }),
    );
  }

  /** The first request is being written on a dial's connection. Returns the dial that it waited for. */
  firstWrite(dial: Dial, request: Requester): Dial | undefined {
    if (dial.state === 'ended' && request.createdAt <= (dial.end?.endedAt ?? 0)) {
      return this.confirm(dial, request);
    }
    // The request came later, and found the connection open.
    dial.report();
    return dial.requester === request ? dial : undefined;
  }

  /** If a dial's failure is what failed this request: that dial, as far as it is known. */
  failureOf(request: Requester, error: unknown): { dial?: DialFacts } | undefined {
    const failure = this.justFailed;
    if (failure === undefined || failure.error !== error) return undefined;
    if (failure.dial?.state === 'ended') failure.dial = this.confirm(failure.dial, request);
    return { dial: failure.dial?.facts };
  }

  /** The request is being written or is ending, so it needs no dial any more. */
  release(request: Requester): void {
    this.likely.forget(request);
    const { dial } = request;
    if (dial === undefined) return;
    request.waitForDial(undefined);
    if (dial.requester !== request) return;
    if (dial.state === 'dialling') {
      this.sockets.stopLooking(dial);
      return this.markUnwanted(dial);
    }
    dial.report();
    // Where no write is published, a connection keeps its dial for life, but must keep no request.
    dial.assignTo(undefined);
  }

  connectionLost(lost: LostConnection): void {
    this.likely.connectionLost(lost);
  }

  eventLoopStalled(lateMs: number, at: number): void {
    for (const dial of this.pending) dial.eventLoopStalled(lateMs, at);
  }

  private addPending(dial: Dial): void {
    this.pending.add(dial);
    dial.origin.addDial(dial);
  }

  private removePending(dial: Dial): void {
    this.pending.delete(dial);
    this.unwanted.delete(dial);
    dial.origin.dials.delete(dial);
    this.sockets.dialEnded(dial);
  }

  private markUnwanted(dial: Dial): void {
    if (this.unwanted.add(dial).size <= UNWANTED_DIALS_KEPT) return;
    const [oldest] = this.unwanted;
    if (oldest !== undefined) this.removePending(oldest);
  }

  /** Step 2. `outcome` is the socket or the error, and `timeline` that of its socket. */
  private takeEnded(
    { origin, connector }: DialTarget,
    timeline: SocketTimeline | undefined,
    outcome: unknown,
    tunnelFits: (dial: Dial) => boolean,
  ): Dial | undefined {
    const fits = (dial: Dial | undefined): dial is Dial =>
      dial?.connector === connector && origin.dials.has(dial);
    // The stock connector ends with the socket that it made as the dial began.
    let found = this.sockets.dialOf(timeline);
    // A connector that retries names its first failure, which leads to that socket.
    if (!fits(found)) found = this.sockets.dialOf(timelineOfError(earlierAttempts(outcome)[0]));
    if (!fits(found)) {
      const candidates = [...origin.dials].filter(fits);
      found =
        // Through a proxy, the dial's CONNECT used the same socket, or has just failed.
        candidates.find(tunnelFits) ??
        // A connector made its socket late. A dial whose own socket is still connecting goes on.
        candidates.find(
          (dial) => !this.sockets.isConnecting(dial.timeline) && dial.requester?.needsConnection,
        ) ??
        // No waiting request fits, so it is the dial of one that gave up, or else the oldest.
        candidates.find((dial) => dial.requester?.ended) ??
        candidates[0];
    }
    if (found !== undefined) this.removePending(found);
    return found;
  }

  /** Step 3. Reports the dial that served or failed `request`, and returns it. */
  private confirm(ended: Dial, request: Requester): Dial {
    const dial = ended.requester === request ? ended : this.correct(ended, request);
    dial.report(true);
    return dial;
  }

  /** `request` got the outcome of a dial that was thought to be another's. */
  private correct(ended: Dial, request: Requester): Dial {
    const own =
      request.dial !== undefined && this.pending.has(request.dial) ? request.dial : undefined;
    if (own?.connector === ended.connector && !ended.endedWithOwnSocket) {
      // Step 2 was wrong: a custom connector's dials ended out of order, and this end is `own`'s.
      this.removePending(own);
      ended.passEndTo(own);
      this.addPending(ended);
      this.sockets.keepLooking(ended);
      return own;
    }
    // Step 1 was wrong, so the two requests swap their dials.
    const other = ended.requester;
    other?.waitForDial(own);
    own?.assignTo(other);
    if (own !== undefined && other?.needsConnection !== true) this.markUnwanted(own);
    ended.assignTo(request);
    request.waitForDial(ended);
    return ended;
  }
}

function warnOfLoop(dial: Dial, lost: ConnectionFacts | undefined): void {
  dial.requester?.warn(
    redialLoop({
      origin: dial.origin,
      dials: dial.wastedBefore,
      elapsedMs: dial.startedAt - dial.firstStartedAt,
      last: lost?.peekFailure?.kind ?? lost?.closed?.reason ?? 'failed_dial',
    }),
  );
}
