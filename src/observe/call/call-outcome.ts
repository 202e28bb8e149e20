// Decides what an error means that failed a call while none of its requests was in flight.
import { diagnoseAbortBetweenRequests } from '../../diagnose/call/deadline';
import { isDecodingError, isLookupError, isPlainAbort } from '../../diagnose/call/errors';
import type { Refusal } from '../../diagnose/call/refusal';
import { diagnoseRefusal } from '../../diagnose/call/refusals';
import type { CallFailure, RequestFacts } from '../../model/facts';
import type { RequestPhase } from '../../model/vocabulary';
import { now } from '../../support/clock';
import { describeError, isDeadline, isObject, type ErrorFacts } from '../../support/errors';
import { reasonIfAborted } from '../request/outcome';
import type { Signal } from '../undici/dispatch';

/** "fetch failed" and "terminated" say nothing, and have the real error as their cause. */
export function unwrapFetchError(error: unknown, signal: Signal | undefined): unknown {
  if (!isObject(error) || error === signal?.reason) return error;
  const wraps = error.message === 'fetch failed' || error.message === 'terminated';
  return wraps && isObject(error.cause) ? error.cause : error;
}

function phaseOf(error: ErrorFacts, last: RequestFacts | undefined): RequestPhase {
  if (isLookupError(error)) return 'dns';
  if (isDecodingError(error)) return 'body';
  const status = last?.statusCode;
  // After a redirect or a failure, the call was on the way to its next request.
  return status === undefined || last?.error || (status >= 300 && status < 400)
    ? 'dispatch'
    : 'body';
}

export function judgeCallError(
  given: unknown,
  signal: Signal | null | undefined,
  evidence: Omit<Refusal, 'error'>,
  last: RequestFacts | undefined,
  elapsedMs: number,
): CallFailure {
  const abort = reasonIfAborted(signal, given);
  const thrown = abort === undefined ? given : abort.reason;
  const error = describeError(thrown);
  const phase = abort === undefined ? phaseOf(error, last) : 'dispatch';
  const ending = { at: now(), phase, thrown, bySignal: abort !== undefined };
  if (abort !== undefined) {
    const deadline = isDeadline(thrown);
    const diagnosis = diagnoseAbortBetweenRequests(
      deadline,
      elapsedMs,
      last,
      evidence.abortedBeforeStart,
    );
    return deadline
      ? { ...ending, outcome: 'failed', error, diagnosis }
      : { ...ending, outcome: 'cancelled', diagnosis };
  }
  if (isPlainAbort(error)) return { ...ending, outcome: 'cancelled' };
  return {
    ...ending,
    outcome: 'failed',
    error,
    diagnosis: diagnoseRefusal({ ...evidence, error, last }),
  };
}
