import type { Socket } from 'node:net';
import { redialLoop } from '../../diagnose/warnings';
import type { DialFacts } from '../../model/facts';
import { guarded, notify } from '../../support/faults';
import { authority } from '../../support/figures';
import type { ConnectionWatch } from '../connection/connection';
import type { SpareConnection } from '../connection/reuse-watch';
import { sameEndpoint } from '../endpoints';
import type { OriginState } from '../origins';
import type { TrackedRequest } from '../request/tracked-request';
import { DialCause, type Predecessor } from './dial-cause';
import { assembleDial, type DialEnd } from './dial-facts';
import { DialSockets } from './dial-sockets';
import { earlierAttempts } from './earlier-attempts';
import {
  isTls,
  timelineOfError,
  timelineOfSocket,
  tlsDetails,
  type SocketTimeline,
} from './socket-timeline';

const REDIALS_SHOWN = 3;
const REDIALS_BEFORE_WARNING = 5;
/** undici says nothing of a dial whose client was destroyed, or whose connector never answers. */
const OWNERLESS_DIALS_KEPT = 1024;

/** A dial from `beforeConnect` until a request has been told of it. */
export interface DialStart {
  readonly origin: OriginState;
  readonly connector: unknown;
  readonly startedAt: number;
  /** How many dials in a row before this one served nothing, and since when. */
  readonly wasted: number;
  readonly firstStartedAt: number;
  /** When the connection that this one replaces last finished with a request. */
  readonly predecessorBusyAt: number;
  readonly spare: SpareConnection | undefined;
  longestStallMs: number;
  cause: TrackedRequest | undefined;
  timeline?: SocketTimeline;
  /** A proxy's CONNECT. */
  tunnel?: TrackedRequest;
  end?: DialEnd;
  facts?: DialFacts;
}

/** Matches each dial's start to its end, and both to the request that it served. */
export class Dials {
  readonly causes = new DialCause();
  readonly sockets = new DialSockets();
  private readonly pending = new Set<DialStart>();
  private readonly ownerless = new Set<DialStart>();
  /** undici fails the waiting requests right after `connectError`, with the same error. */
  private justFailed: { error: unknown; start: DialStart | undefined } | undefined;

  started(origin: OriginState, connector: unknown, now: number): void {
    const { cause, predecessor } = this.causes.take(origin);
    const redial = cause !== undefined && predecessor?.unserved?.cause === cause;
    const earlier = redial ? predecessor.unserved : undefined;
    const start: DialStart = {
      origin,
      connector,
      startedAt: now,
      wasted: earlier === undefined ? 0 : earlier.wasted + 1,
      firstStartedAt: earlier?.firstStartedAt ?? now,
      predecessorBusyAt: earlier?.predecessorBusyAt ?? predecessor?.connection?.progressAt ?? 0,
      spare: origin.reuse.takeSpare(),
      longestStallMs: 0,
      cause,
    };
    this.hold(start);
    this.sockets.dialStarted(start);
    if (cause === undefined) return this.disown(start);
    cause.dialStart = start;
    cause.dialsLate = false;
    if (predecessor !== undefined) warnOfLoop(start, cause, predecessor);
  }

  /** Whether a CONNECT is the one that a connector sends for its dial. */
  takeAsTunnel(request: TrackedRequest, path: string): boolean {
    const start = this.sockets.takeExpecting(({ origin }) => path === authority(origin));
    if (start !== undefined) start.tunnel = request;
    return start !== undefined;
  }

  connected(watch: ConnectionWatch, socket: Socket, connector: unknown): void {
    const { facts: connection, origin } = watch;
    const timeline = timelineOfSocket(socket);
    const start = this.match(origin, connector, timeline, socket, (candidate) =>
      sameEndpoint(candidate.tunnel?.use?.connection.local, connection.local),
    );
    if (start === undefined) return;
    const tls = start.tunnel !== undefined && isTls(socket) ? tlsDetails(socket) : undefined;
    start.end = { endedAt: connection.firstSeenAt, outcome: socket, timeline, connection, tls };
    connection.repeated = start.wasted >= REDIALS_SHOWN;
    watch.dialStart = start;
    const client = start.cause?.dispatch?.innermost;
    if (connection.http2 && client && timeline && timeline === start.timeline)
      watch.belongsTo(client);
    if (start.cause?.open === false) deliver(start, start.cause);
  }

  failed(origin: OriginState, connector: unknown, error: unknown, now: number): void {
    const timeline = timelineOfError(error);
    const start = this.match(
      origin,
      connector,
      timeline,
      error,
      (one) => one.tunnel?.open === false,
    );
    const failure = (this.justFailed = { error, start });
    if (start !== undefined) start.end = { endedAt: now, outcome: error, timeline };
    this.causes.connectionLost({ origin, unserved: start });
    queueMicrotask(
      guarded(() => {
        if (this.justFailed === failure) this.justFailed = undefined;
        if (failure.start !== undefined) deliver(failure.start, failure.start.cause);
      }),
    );
  }

  /** The first request is being written on a connection. Returns the dial if it waited for it. */
  firstWrite(watch: ConnectionWatch, request: TrackedRequest): DialStart | undefined {
    let start = watch.dialStart;
    watch.dialStart = undefined;
    watch.facts.repeated = false;
    if (start?.end === undefined) return undefined;
    if (start.facts === undefined && request.createdAt <= start.end.endedAt) {
      start = this.reassign(start, request);
      deliver(start, request, true);
    } else {
      deliver(start, start.cause);
    }
    return start.cause === request ? start : undefined;
  }

  /** If a dial's failure is what failed this request: that dial, as far as it is known. */
  failureOf(request: TrackedRequest, error: unknown): { dial?: DialFacts } | undefined {
    const failure = this.justFailed;
    if (failure === undefined || failure.error !== error) return undefined;
    if (failure.start !== undefined && failure.start.facts === undefined) {
      failure.start = this.reassign(failure.start, request);
      deliver(failure.start, request, true);
    }
    return { dial: failure.start?.facts };
  }

  /** A request ends, or was written, without its dial having served it. */
  leftBy(request: TrackedRequest): void {
    const start = request.dialStart;
    request.dialStart = undefined;
    if (start?.cause !== request) return;
    if (start.end !== undefined) {
      deliver(start, request);
      // Where no write is published, the connection keeps its dial for life.
      start.cause = undefined;
      return;
    }
    this.sockets.release(start);
    this.disown(start);
  }

  /** A connection is lost. If it served nothing, its cause hears of it before its fault is told. */
  doomed({ dialStart }: ConnectionWatch): void {
    if (dialStart !== undefined) deliver(dialStart, dialStart.cause);
  }

  closing(watch: ConnectionWatch): void {
    const { origin, client, facts: connection, dialStart: unserved } = watch;
    this.doomed(watch);
    this.causes.connectionLost({ origin, client, connection, unserved });
  }

  eventLoopStalled(lateMs: number, now: number): void {
    for (const start of this.pending) {
      start.longestStallMs = Math.max(
        start.longestStallMs,
        Math.min(lateMs, now - start.startedAt),
      );
    }
  }

  private hold(start: DialStart): void {
    this.pending.add(start);
    start.origin.dials.add(start);
  }

  private drop(start: DialStart): void {
    this.pending.delete(start);
    this.ownerless.delete(start);
    start.origin.dials.delete(start);
    this.sockets.dialEnded(start);
  }

  private disown(start: DialStart): void {
    this.ownerless.add(start);
    const [oldest] = this.ownerless;
    if (oldest !== undefined && this.ownerless.size > OWNERLESS_DIALS_KEPT) this.drop(oldest);
  }

  /** By its socket where that is known; otherwise the likeliest of the connector's dials. */
  private match(
    origin: OriginState,
    connector: unknown,
    timeline: SocketTimeline | undefined,
    outcome: unknown,
    preferred: (start: DialStart) => boolean,
  ): DialStart | undefined {
    const fits = (start: DialStart | undefined): start is DialStart =>
      start !== undefined && start.connector === connector && origin.dials.has(start);
    let found = [timeline, timelineOfError(earlierAttempts(outcome)[0])]
      .map((each) => this.sockets.startOf(each))
      .find(fits);
    if (found === undefined) {
      const all = [...origin.dials].filter(fits);
      found =
        all.find(preferred) ??
        all.find((start) => !this.sockets.isTiming(start.timeline) && start.cause?.waiting) ??
        all.find((start) => start.cause?.open === false) ??
        all[0];
    }
    if (found !== undefined) this.drop(found);
    return found;
  }

  /** Corrects a provisional match, now that the request that the dial served is known. */
  private reassign(start: DialStart, request: TrackedRequest): DialStart {
    const own = request.dialStart;
    const displaced = start.cause;
    if (displaced === request) return start;
    const ownIsPending = own !== undefined && this.pending.has(own);
    const certain = start.timeline !== undefined && start.timeline === start.end?.timeline;
    if (ownIsPending && !certain && own.connector === start.connector) {
      this.drop(own);
      own.end = start.end;
      start.end = undefined;
      this.hold(start);
      this.sockets.awaitSocket(start);
      return own;
    }
    if (displaced !== undefined) displaced.dialStart = ownIsPending ? own : undefined;
    if (ownIsPending) own.cause = displaced;
    if (ownIsPending && displaced?.waiting !== true) this.disown(own);
    start.cause = request;
    request.dialStart = start;
    return start;
  }
}

/** Tells a request of a dial that has ended, once. */
function deliver(start: DialStart, request: TrackedRequest | undefined, served = false): void {
  if (start.end === undefined || start.facts !== undefined) return;
  const dial = (start.facts = assembleDial(
    start,
    start.end,
    !served && start.wasted >= REDIALS_SHOWN,
  ));
  if (request === undefined) return;
  if (request.open && start.predecessorBusyAt > request.createdAt && start.wasted === 0) {
    request.queuedUntil(start.startedAt);
  }
  request.dial = dial;
  notify(request.observers, (observer) => observer.onDial?.(dial));
}

function warnOfLoop(start: DialStart, cause: TrackedRequest, predecessor: Predecessor): void {
  if (start.wasted < REDIALS_BEFORE_WARNING) return;
  const { connection } = predecessor;
  cause.warn(
    redialLoop({
      origin: start.origin,
      dials: start.wasted,
      elapsedMs: start.startedAt - start.firstStartedAt,
      last: connection?.peekFailure?.kind ?? connection?.closed?.reason ?? 'failed_dial',
    }),
  );
}
