// The requests that have started and not ended.
import type { Outcome } from '../../model/facts';
import type { Observer } from '../../model/observer';
import { now } from '../../support/clock';
import type { Connections } from '../connection/connections';
import { rememberDiagnosis } from '../diagnosed-errors';
import type { Dials } from '../dial/dials';
import type { PoolQueues } from '../undici/pool-queues';
import { judgeError } from './outcome';
import { runningAhead, Stalls } from './stalls';
import type { Failure, TrackedRequest } from './tracked-request';
import { Watchdog } from './watchdog';

/** Some requests never end, as behind a connector that never answers. The oldest is let go. */
const MOST_IN_FLIGHT = 50_000;
/** A timer is always a little late. */
const NOTABLE_STALL_MS = 20;

export class InFlight {
  readonly watchdog = new Watchdog(this);
  /** Oldest first. */
  private readonly requests = new Set<TrackedRequest>();
  private readonly stalls: Stalls;

  constructor(
    private readonly dials: Dials,
    private readonly connections: Connections<TrackedRequest>,
    private readonly queues: PoolQueues,
  ) {
    this.stalls = new Stalls(queues);
  }

  add(request: TrackedRequest): void {
    if (this.requests.size === MOST_IN_FLIGHT) {
      const [oldest] = this.requests;
      if (oldest !== undefined) this.letGo(oldest);
    }
    this.requests.add(request);
    this.watchdog.wake(request.facts.dispatchedAt);
  }

  busy(): boolean {
    return this.requests.size > 0;
  }

  examine(at: number, thresholdMs: number, lateMs: number): void {
    if (lateMs > NOTABLE_STALL_MS) this.dials.eventLoopStalled(lateMs, at);
    this.queues.reconcile();
    for (const request of this.requests) {
      if (request.hasObservers) request.warn(this.stalls.examine(request, at, thresholdMs));
    }
  }

  /** `inPool` says that it never left a pool's queue. */
  fail(request: TrackedRequest, thrown: unknown, inPool = false): void {
    const at = now();
    const dialFailure = this.dials.failureOf(request, thrown);
    const lostConnection = this.connections.endedBy(thrown);
    if (dialFailure === undefined && (inPool || waitedInClient(request))) request.queuedUntil(at);
    const { outcome, failure } = judgeError(request, thrown, { dialFailure, lostConnection }, at);
    if (failure?.diagnosis !== undefined && !this.dials.isTunnel(request)) {
      rememberDiagnosis(thrown, failure.diagnosis);
    }
    this.end(request, outcome, at, failure);
  }

  end(request: TrackedRequest, outcome: Outcome | undefined, at: number, failure?: Failure): void {
    if (!this.requests.delete(request)) return;
    if (this.requests.size === 0) this.watchdog.stop();
    this.dials.release(request);
    request.end(outcome, at, failure);
  }

  letGo(request: TrackedRequest): void {
    this.queues.forget(request);
    this.end(request, undefined, now());
  }

  /** A request that undici publishes more of later must not look open to the next tracker. */
  stop(): void {
    for (const request of this.requests) this.letGo(request);
  }

  removeObserver(observer: Observer): void {
    for (const request of this.requests) request.removeObserver(observer);
  }
}

function waitedInClient(request: TrackedRequest): boolean {
  const running = runningAhead(request);
  return running !== undefined && (running > 0 || request.origin.releasedAt > request.createdAt);
}
