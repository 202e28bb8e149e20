// The requests that have started and not ended.
import { AsyncResource } from 'node:async_hooks';
import { noProgress } from '../../diagnose/call/no-progress';
import type { Ending, Outcome } from '../../model/facts';
import type { Observer } from '../../model/observer';
import type { Standing } from '../../model/standing';
import { now } from '../../support/clock';
import type { Connections } from '../connection/connections';
import { shareDiagnosis, wasReported } from '../diagnosed-errors';
import type { Dials } from '../dial/dials';
import type { PoolQueues } from '../undici/wrappers/pool-queues';
import { judgeError } from './outcome';
import { Stalls } from './stalls';
import { lastProgressAt, runningAhead, standingOf } from './standing';
import type { TrackedRequest } from './tracked-request';
import { WatchList, type Watched } from './watch-list';
import { Watchdog, type Tick } from './watchdog';

/** Some requests never end, as behind a connector that never answers. The oldest is let go. */
const MOST_IN_FLIGHT = 50_000;
/** A backlog takes several ticks to go through, so that the cost of a tick does not grow with it. */
const EXAMINED_PER_TICK = 500;

export class InFlight {
  readonly watchdog = new Watchdog((tick) => this.examineSome(tick));
  private readonly requests = new WatchList<TrackedRequest>();
  private readonly stalls = new Stalls();

  constructor(
    private readonly dials: Dials,
    private readonly connections: Connections<TrackedRequest>,
    private readonly queues: PoolQueues,
  ) {}

  all(): TrackedRequest[] {
    return [...this.requests.all()];
  }

  add(request: TrackedRequest): void {
    if (this.requests.size === MOST_IN_FLIGHT) {
      const [oldest] = this.requests.all();
      if (oldest !== undefined) this.letGo(oldest);
    }
    const at = request.facts.dispatchedAt;
    this.requests.add(request, {
      blockedBeforeMs: this.watchdog.blockedMs(at),
      abortedBeforeStart: request.dispatch?.options.signal?.aborted === true,
      mark: NaN,
      markedAt: 0,
      stallReported: false,
      atAbort: undefined,
    });
    this.watchdog.start(at);
  }

  leftPool(request: TrackedRequest): void {
    this.requests.bringBack(request);
  }

  fail(request: TrackedRequest, thrown: unknown): void {
    const watched = this.requests.get(request);
    if (watched === undefined) return;
    const at = now();
    const dialFailure = this.dials.failureOf(request, thrown);
    if (dialFailure === undefined && waitedForOthers(request)) request.queuedUntil(at);
    const ending = judgeError(request, thrown, {
      dialFailure,
      lostConnection: this.connections.endedBy(thrown),
      standing: this.standingOf(request, watched, at),
      atAbort: watched.atAbort,
    });
    // `fetch` wraps an error that comes before the response, and is then seen to do so.
    const callerGetsIt = request.caller === undefined || request.state === 'body';
    // The error of a proxy's CONNECT goes on to fail the dial, and gets that one's diagnosis.
    if (request.announced) {
      shareDiagnosis(ending.thrown, ending, callerGetsIt);
      if (thrown !== ending.thrown) shareDiagnosis(thrown, ending, false);
    }
    this.end(request, ending.outcome, at, ending);
  }

  /** `request()` can reject while undici still holds its request, as when its body's source fails. */
  handlerFailed(handler: object, error: unknown): void {
    // Only the handlers of undici's own API are sure to serve one request each.
    if (!(handler instanceof AsyncResource) || wasReported(error)) return;
    for (const request of this.requests.all()) {
      if (request.dispatch?.firstHandler !== handler) continue;
      return request.needsConnection ? this.fail(request, error) : undefined;
    }
  }

  end(request: TrackedRequest, outcome: Outcome | undefined, at: number, ending?: Ending): void {
    if (!this.requests.delete(request)) return;
    if (this.requests.size === 0) this.watchdog.stop();
    if (outcome !== 'completed') request.notePhase(at);
    this.dials.release(request);
    request.end(outcome, at, ending);
  }

  letGo(request: TrackedRequest): void {
    this.end(request, undefined, now());
  }

  /** A request that undici publishes more of later must not look open to the next tracker. */
  stop(): void {
    for (const request of this.all()) this.letGo(request);
  }

  removeObserver(observer: Observer): void {
    for (const request of this.all()) request.removeObserver(observer);
  }

  private standingOf(request: TrackedRequest, watched: Watched, at: number): Standing {
    return standingOf(request, watched, this.watchdog.blockedMs(at), at);
  }

  private examineSome(tick: Tick): void {
    if (tick.lateMs > 0) this.dials.eventLoopStalled(tick.lateMs, tick.at);
    const examine = (request: TrackedRequest, watched: Watched): void =>
      this.examine(request, watched, tick);
    if (this.requests.visit(EXAMINED_PER_TICK, examine)) this.queues.reconcile();
  }

  private examine(request: TrackedRequest, watched: Watched, tick: Tick): void {
    const { at, stallThresholdMs, hangThresholdMs } = tick;
    // A listener would keep a timeout's signal alive, so the signal is looked at instead.
    const signal = request.dispatch?.options.signal;
    if (request.needsConnection && signal?.aborted === true) {
      watched.atAbort ??= this.standingOf(request, watched, at);
    }
    // While the loop was blocked, bytes may have arrived that it has not read yet.
    const silentMs = at - tick.lateMs - (lastProgressAt(request, watched, at) ?? at);
    if (request.hasObservers) request.warn(this.stalls.examine(request, at, stallThresholdMs));
    if (request.ended) return;
    if (!request.hasObservers || isExplained(request)) {
      if (request.waitsInPool && !signal) this.requests.putAside(request);
      return;
    }
    if (silentMs >= stallThresholdMs && !watched.stallReported) {
      watched.stallReported = true;
      request.stalled();
    }
    if (silentMs >= hangThresholdMs && !request.hasWarned('no_progress')) {
      request.warn(noProgress(request.facts, this.standingOf(request, watched, at)));
    }
  }
}

/** Whether another warning has already said why the request does not move. */
function isExplained(request: TrackedRequest): boolean {
  if (request.state === 'queue') return request.hasWarned('pool_exhausted');
  if (request.state === 'connect') return request.hasWarned('redial_loop');
  return request.hasWarned('unread_body');
}

function waitedForOthers(request: TrackedRequest): boolean {
  if (request.waitsInPool) return true;
  const running = runningAhead(request);
  return running !== undefined && (running > 0 || request.origin.releasedAt > request.createdAt);
}
