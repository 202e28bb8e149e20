import type { Outcome } from '../../model/facts';
import { isDeadline, isObject, type ErrorFacts } from '../../support/errors';
import type { TrackedRequest } from './tracked-request';

const TRANSPORT_CODE = /^(UND_ERR|HPE_|ERR_HTTP2_)/;

/** Older versions of undici publish their own abort error in place of the signal's reason. */
export function abortReason(request: TrackedRequest, thrown: unknown): unknown {
  const signal = request.dispatch?.options.signal;
  const replaced =
    signal?.aborted === true && isObject(thrown) && thrown.code === 'UND_ERR_ABORTED';
  return replaced ? (signal.reason ?? thrown) : thrown;
}

/** For an error that came from neither a dial nor a socket. A deadline is a failure. */
export function outcomeOf(request: TrackedRequest, thrown: unknown, error: ErrorFacts): Outcome {
  if (isDeadline(thrown)) return 'failed';
  const signal = request.dispatch?.options.signal;
  if (error.name === 'AbortError' || (signal?.aborted === true && signal.reason === thrown)) {
    return 'cancelled';
  }
  // `abort(reason)` takes any value. With every other source of errors ruled out, it was that.
  const otherSource =
    TRANSPORT_CODE.test(error.code ?? '') ||
    error.name === 'HTTPParserError' ||
    error.syscall !== undefined ||
    request.uploading ||
    request.dispatch?.innermost.destroyed === true ||
    (request.use === undefined && request.dispatch === undefined);
  return otherSource ? 'failed' : 'cancelled';
}
