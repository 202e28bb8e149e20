import { performance } from 'node:perf_hooks';
import { diagnoseRequest } from '../../diagnose/request';
import type { Outcome } from '../../model/facts';
import type { Observer, RequestObserver } from '../../model/observer';
import type { Diagnosis } from '../../model/vocabulary';
import { describeError, isDeadline } from '../../support/errors';
import { notify } from '../../support/faults';
import { LinkedSet } from '../../support/linked-set';
import type { ConnectionWatch } from '../connection/connection';
import type { Connections } from '../connection/connections';
import { rememberDiagnosis } from '../diagnosed-errors';
import type { Dials } from '../dial/dials';
import type { PoolQueues } from '../undici/pool-queues';
import { abortReason, outcomeOf } from './outcome';
import { examine, runningAhead } from './stalls';
import type { TrackedRequest } from './tracked-request';
import { Watchdog } from './watchdog';

/** Some requests never end, as behind a connector that never answers. The oldest is let go. */
const MOST_IN_FLIGHT = 50_000;
/** A timer is always a little late. */
const NOTABLE_STALL_MS = 20;

/** The requests that have started and not ended, and how each ends. */
export class InFlight {
  readonly watchdog = new Watchdog(this);
  private readonly requests = new LinkedSet<TrackedRequest>();

  constructor(
    private readonly dials: Dials,
    private readonly connections: Connections,
    private readonly queues: PoolQueues,
  ) {}

  add(request: TrackedRequest): void {
    if (this.requests.size === MOST_IN_FLIGHT) {
      const { oldest } = this.requests;
      if (oldest !== undefined) this.letGo(oldest);
    }
    request.inFlightLink = this.requests.add(request);
    this.watchdog.wake(request.dispatchedAt);
  }

  busy(): boolean {
    return this.requests.size > 0;
  }

  examine(now: number, thresholdMs: number, lateMs: number): void {
    if (lateMs > NOTABLE_STALL_MS) this.dials.eventLoopStalled(lateMs, now);
    this.queues.reconcile();
    for (const request of [...this.requests]) {
      if (request.open && request.observers.length > 0)
        request.warn(examine(request, this.queues, now, thresholdMs));
    }
  }

  /** `inPool`: it never left a pool's queue. */
  fail(request: TrackedRequest, thrown: unknown, inPool = false): void {
    const now = performance.now();
    const reason = abortReason(request, thrown);
    const error = describeError(reason);
    const dialFailure = this.dials.failureOf(request, thrown);
    const lostConnection = this.connections.endedBy(thrown)?.facts;
    let outcome: Outcome;
    if (dialFailure !== undefined) {
      const calledOff = dialFailure.dial !== undefined && dialFailure.dial.error === undefined;
      outcome = calledOff && !isDeadline(reason) ? 'cancelled' : 'failed';
    } else {
      outcome = lostConnection === undefined ? outcomeOf(request, reason, error) : 'failed';
      if (inPool || this.waitedInClient(request)) request.queuedUntil(now);
    }

    if (outcome === 'failed') {
      const connection = request.use?.connection;
      request.error = error;
      request.thrown = reason;
      let diagnosis: Diagnosis | undefined;
      if (dialFailure !== undefined) diagnosis = dialFailure.dial?.diagnosis;
      else if (!isDeadline(reason)) {
        // Older versions fail a request that was never written with a peek failure's error.
        diagnosis = connection === undefined ? lostConnection?.peekFailure?.diagnosis : undefined;
        diagnosis ??= diagnoseRequest({
          request,
          error,
          at: now,
          fromConnection:
            connection !== undefined &&
            (connection === lostConnection ||
              connection.peerClose !== undefined ||
              error.code === 'ERR_HTTP2_SESSION_ERROR'),
          progress: request.watch?.progress(request),
        });
      }
      request.diagnosis = diagnosis;
      if (diagnosis !== undefined) rememberDiagnosis(thrown, diagnosis);
    }
    this.end(request, outcome, now);
  }

  end(request: TrackedRequest, outcome: Outcome | undefined, now: number): void {
    if (request.inFlightLink === undefined) return;
    this.requests.remove(request.inFlightLink);
    request.inFlightLink = undefined;
    if (this.requests.size === 0) this.watchdog.stop();
    const { watch, origin, observers } = request;
    request.leaveUnwritten();
    this.dials.causes.requestMovedOn(request);
    if (request.dialStart !== undefined) this.dials.leftBy(request);
    request.endedAt = now;
    request.outcome = outcome;
    request.dispatch = request.watch = request.stream = undefined;
    request.head = '';

    if (watch !== undefined && outcome !== undefined) {
      watch.release(request, outcome === 'completed', now);
      if (watch.facts.requestCount === 1 && observers.length > 0) {
        origin.reuse.offer({ connection: watch.facts, dispatcherId: watch.dispatcherId });
      }
      if (observers.some((observer) => observer.onRelease !== undefined)) {
        tellOfRelease(observers, watch);
      }
    }
    notify(observers, (observer) => observer.onEnd());
  }

  letGo(request: TrackedRequest): void {
    this.queues.forget(request);
    this.end(request, undefined, performance.now());
  }

  /** A request that undici publishes more of later must not look open to the next tracker. */
  stop(): void {
    for (const request of [...this.requests]) this.letGo(request);
    this.watchdog.stop();
  }

  /** Ends every request for one observer, which is leaving. */
  dismiss(owner: Observer): void {
    for (const request of [...this.requests]) {
      const leaving = request.observers.filter((observer) => observer.owner === owner);
      request.observers = request.observers.filter((observer) => observer.owner !== owner);
      notify(leaving, (observer) => observer.onEnd());
    }
  }

  private waitedInClient(request: TrackedRequest): boolean {
    const running = runningAhead(request);
    return running !== undefined && (running > 0 || request.origin.releasedAt > request.createdAt);
  }
}

/**
 * undici decides whether to keep the connection right after it publishes the end. Whichever queue
 * runs next, this is ahead of both the socket's error and the caller's continuation.
 */
function tellOfRelease(observers: readonly RequestObserver[], watch: ConnectionWatch): void {
  let told = false;
  const once = (): void => {
    if (!told) notify(observers, (observer) => observer.onRelease?.(watch.closingReason()));
    told = true;
  };
  process.nextTick(once);
  queueMicrotask(once);
}
