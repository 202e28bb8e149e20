// Starts each request as part of its caller's call, and makes sure that a call which fails leaves
// a trace even where none of its requests did.
import { isDecodingError, onlyRepeatsStatus } from '../../diagnose/call/errors';
import type { Refusal } from '../../diagnose/call/refusal';
import type { UndiciRequest } from '../../model/undici-types';
import { now } from '../../support/clock';
import { describeError, findInCauses } from '../../support/errors';
import { shareDiagnosis, tellCaller, wasReported } from '../diagnosed-errors';
import type { Destinations } from '../request/destination';
import type { InFlight } from '../request/in-flight';
import { TrackedRequest, type Destination } from '../request/tracked-request';
import { isFetchDispatch, type DispatchOptions, type Signal } from '../undici/dispatch';
import { standInFor } from '../undici/stand-in';
import type { SeenDispatch } from '../undici/wrappers/seen-dispatch';
import { judgeCallError, unwrapFetchError } from './call-outcome';
import type { FetchCall } from './fetch-call';
import { FetchCalls } from './fetch-calls';
import type { InterceptedCall } from './intercepted-call';

/** A call that has failed, of either kind. */
interface FailedCall {
  readonly startedAt: number;
  readonly signal: Signal | null | undefined;
  readonly lastRequest: TrackedRequest | undefined;
  readonly evidence: Omit<Refusal, 'error'>;
}

export class Calls {
  readonly fetches = new FetchCalls({
    rejected: (call, error) => this.fetchRejected(call, error),
    bodyFailed: (call, error) => this.bodyFailed(call, error),
  });
  private stopped = false;

  constructor(
    private readonly inFlight: InFlight,
    private readonly destinations: Destinations,
  ) {}

  /** The request is in flight from here on, but no observer knows of it yet. */
  startRequest(
    to: Destination,
    method: string,
    dispatch: SeenDispatch | undefined,
    at: number,
    waitSeen: boolean,
  ): TrackedRequest {
    const { fetches } = this;
    const intercepted = dispatch?.call;
    // What comes out of a queue now was not dispatched by the `fetch` that is running.
    const starting = dispatch?.queuedAt === undefined ? fetches.starting : undefined;
    const caller = starting ?? intercepted?.fetchCall ?? fetches.takeExpected(to);
    const resendCount = caller?.hops || (intercepted?.resends ?? 0);
    const request = new TrackedRequest({ to, method, at, dispatch, waitSeen, resendCount, caller });
    caller?.hopStarted(request);
    intercepted?.requestStarted(request, caller);
    this.inFlight.add(request);
    return request;
  }

  /** Starts a request for which undici has made no request object, and may never make one. */
  startUncreated(dispatch: SeenDispatch, to: Destination, at: number): TrackedRequest {
    return this.startRequest(to, methodOf(dispatch.options.method), dispatch, at, true);
  }

  /** A dispatcher has refused a request, or a pool has failed one in its queue. */
  refused(
    dispatch: SeenDispatch,
    queued: TrackedRequest | undefined,
    at: number,
    error: unknown,
  ): void {
    if (queued !== undefined) return this.inFlight.fail(queued, error);
    const request = this.startUncreated(dispatch, this.destinations.ofDispatch(dispatch), at);
    request.announce(() => standInFor(request.facts, dispatch.options));
    this.inFlight.fail(request, error);
  }

  /** The handler that the caller gave to the interceptors has been told of an error. */
  interceptedFailed(call: InterceptedCall, error: unknown): void {
    const { options, lastRequest, startedAt } = call;
    if (call.fetchCall?.gaveUp && lastRequest?.state !== 'body') return;
    if (lastRequest?.ended === false) return this.inFlight.fail(lastRequest, error);
    if (wasReported(error) && (lastRequest === undefined || lastRequest.facts.thrown === error))
      return;
    const evidence = { byFetch: isFetchDispatch(options) };
    const signal = options.signal ?? call.fetchCall?.signal;
    const to = (): Destination => this.destinations.ofOptions(options);
    // After an abort in its pause, the retry handler of undici 6 fails the call with no error.
    const cause: unknown = error ?? signal?.reason;
    this.report({ startedAt, signal, lastRequest, evidence }, cause, to, options);
  }

  /** An error that a handler threw after the response had ended. */
  failedAfterResponse(request: TrackedRequest, error: unknown): void {
    const failure = judgeCallError(error, undefined, { byFetch: false }, request.facts, 0);
    if (failure.outcome === 'failed') request.callFailed(failure);
  }

  stop(): void {
    this.stopped = true;
  }

  private fetchRejected(call: FetchCall, given: unknown): void {
    const { lastHop, signal } = call;
    const aborted = signal?.aborted === true;
    const error = unwrapFetchError(given, signal);
    if (lastHop?.ended === false && (aborted || lastHop.state !== 'body')) {
      // undici would hear of this only when the request's turn came, or when its dial failed.
      this.inFlight.fail(lastHop, error);
    } else if (!this.hasTrace(call, given, aborted)) {
      const to = (): Destination => this.destinations.ofUrl(call.url());
      this.report(failedFetch(call), error, to, { method: call.method() });
    } else if (lastHop?.facts.diagnosis?.code === 'dispatcher_mismatch' && !wasReported(error)) {
      // A client, its pool and their agent each throw an error of their own for the one refusal.
      shareDiagnosis(error, { diagnosis: lastHop.facts.diagnosis, bySignal: false }, false);
    }
    if (!aborted) tellCaller(given);
  }

  /** Whether the failure of one of its requests already stands for the call's. */
  private hasTrace(
    { lastHop, abortedBeforeStart }: FetchCall,
    error: unknown,
    aborted: boolean,
  ): boolean {
    if (abortedBeforeStart) return false;
    const outcome = lastHop?.facts.outcome;
    if (aborted && lastHop !== undefined) return outcome !== 'completed' && lastHop.endedBySignal;
    if (outcome === 'failed') return true;
    return findInCauses(error, (link) => wasReported(link) || undefined) ?? false;
  }

  private bodyFailed(call: FetchCall, given: unknown): void {
    const error = unwrapFetchError(given, undefined);
    if (!isDecodingError(describeError(error))) return;
    if (!wasReported(error) && call.lastHop !== undefined) this.report(failedFetch(call), error);
    tellCaller(given);
  }

  /** Puts the failure under the call's last request, or makes a request for it if it had none. */
  private report(
    call: FailedCall,
    error: unknown,
    to?: () => Destination,
    options: DispatchOptions = {},
  ): void {
    if (onlyRepeatsStatus(describeError(error))) return;
    const { lastRequest, startedAt, evidence } = call;
    const at = now();
    const failure = judgeCallError(
      error,
      call.signal,
      evidence,
      lastRequest?.facts,
      at - startedAt,
    );
    // A body that the caller drops after its response has ended is no news.
    if (failure.outcome === 'cancelled' && failure.diagnosis === undefined) return;
    shareDiagnosis(error, failure, !evidence.byFetch);
    if (lastRequest !== undefined) return lastRequest.callFailed(failure);
    if (this.stopped || to === undefined) return;
    const method = methodOf(options.method);
    const request = new TrackedRequest({
      to: to(),
      method,
      at: startedAt,
      waitSeen: true,
      resendCount: 0,
    });
    request.announce((): UndiciRequest => standInFor(request.facts, options));
    request.end(failure.outcome, at, failure);
  }
}

function methodOf(given: unknown): string {
  return typeof given === 'string' ? given : 'GET';
}

function failedFetch(call: FetchCall): FailedCall {
  const { startedAt, signal, lastHop, hops, contentEncoding } = call;
  const url = call.url();
  return {
    startedAt,
    signal,
    lastRequest: lastHop,
    evidence: {
      byFetch: true,
      abortedBeforeStart: call.abortedBeforeStart,
      url: url && { scheme: url.protocol.slice(0, -1), port: url.port },
      redirects: { count: hops, repeated: call.locationRepeated() },
      contentEncoding,
    },
  };
}
