// Decides what an error means for its request: a failure or a cancellation, and with which cause.
import { diagnoseRequest } from '../../diagnose/request';
import type { ConnectionFacts, DialFacts, Outcome } from '../../model/facts';
import type { Diagnosis } from '../../model/vocabulary';
import { describeError, isDeadline, isObject, type ErrorFacts } from '../../support/errors';
import type { Failure, TrackedRequest } from './tracked-request';

const TRANSPORT_CODE = /^(UND_ERR|HPE_|ERR_HTTP2_)/;

/** Where an error is known to have come from. */
export interface ErrorSource {
  readonly dialFailure?: { readonly dial?: DialFacts };
  readonly lostConnection?: ConnectionFacts;
}

/** Older versions of undici publish their own abort error in place of the signal's reason. */
function abortReason(request: TrackedRequest, thrown: unknown): unknown {
  const signal = request.dispatch?.options.signal;
  const replaced =
    signal?.aborted === true && isObject(thrown) && thrown.code === 'UND_ERR_ABORTED';
  return replaced ? (signal.reason ?? thrown) : thrown;
}

function isCancellation(request: TrackedRequest, thrown: unknown, error: ErrorFacts): boolean {
  const signal = request.dispatch?.options.signal;
  if (error.name === 'AbortError' || (signal?.aborted === true && signal.reason === thrown)) {
    return true;
  }
  // `abort(reason)` takes any value. With every other source of errors ruled out, it was that.
  const otherSource =
    TRANSPORT_CODE.test(error.code ?? '') ||
    error.name === 'HTTPParserError' ||
    error.syscall !== undefined ||
    request.facts.uploading ||
    request.dispatch?.innermost.destroyed === true ||
    (request.facts.use === undefined && request.dispatch === undefined);
  return !otherSource;
}

function diagnoseAfterDial(
  request: TrackedRequest,
  error: ErrorFacts,
  lostConnection: ConnectionFacts | undefined,
  at: number,
): Diagnosis | undefined {
  const connection = request.facts.use?.connection;
  // A request that was never written can be failed with the error of a peek failure.
  const peek = connection === undefined ? lostConnection?.peekFailure?.diagnosis : undefined;
  const fromConnection =
    connection !== undefined &&
    (connection === lostConnection ||
      connection.peerClose !== undefined ||
      error.code === 'ERR_HTTP2_SESSION_ERROR');
  const progress = request.progress();
  return peek ?? diagnoseRequest({ request: request.facts, error, at, fromConnection, progress });
}

export function judgeError(
  request: TrackedRequest,
  given: unknown,
  { dialFailure, lostConnection }: ErrorSource,
  at: number,
): { outcome: Outcome; failure?: Failure } {
  const thrown = abortReason(request, given);
  const error = describeError(thrown);
  const deadline = isDeadline(thrown);
  if (dialFailure !== undefined) {
    const { dial } = dialFailure;
    if (dial !== undefined && dial.error === undefined && !deadline)
      return { outcome: 'cancelled' };
    return { outcome: 'failed', failure: { error, thrown, diagnosis: dial?.diagnosis } };
  }
  if (lostConnection === undefined && !deadline && isCancellation(request, thrown, error)) {
    return { outcome: 'cancelled' };
  }
  const diagnosis = deadline ? undefined : diagnoseAfterDial(request, error, lostConnection, at);
  return { outcome: 'failed', failure: { error, thrown, diagnosis } };
}
