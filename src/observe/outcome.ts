import type { ErrorFacts, Outcome } from '../facts';
import { isDeadline } from './errors';
import type { TrackedRequest } from './tracked-request';

const TRANSPORT_CODE = /^(UND_ERR|HPE_|ERR_HTTP2_)/;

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
