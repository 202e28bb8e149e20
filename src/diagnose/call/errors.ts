// Tells apart the errors that end a call rather than a connection.
import type { ErrorFacts } from '../../support/errors';

const DECODING_CODE = /^(Z_[A-Z_]+|ERR__?(ERROR|BROTLI)_\w+|ZSTD_error_\w+)$/;
const LOOKUP_CODE = /^(ENOTFOUND|ENODATA|EAI_\w+)$/;
const TRANSPORT_CODE = /^(UND_ERR|HPE_|ERR_HTTP2_)/;
const STATUS_CODES = ['UND_ERR_RESPONSE', 'UND_ERR_RESPONSE_STATUS_CODE'];

/** An abort with no reason. undici gives the same name to failures, but with another message. */
export function isPlainAbort({ name, code, message }: ErrorFacts): boolean {
  if (name !== 'AbortError') return false;
  return !code?.startsWith('UND_ERR') || /^(Request|The operation was) aborted/.test(message);
}

export function hasTooManyEncodings({ message }: ErrorFacts): boolean {
  return message.startsWith('too many content-encodings');
}

export function isDecodingError(error: ErrorFacts): boolean {
  return DECODING_CODE.test(error.code ?? '') || hasTooManyEncodings(error);
}

export function isLookupError({ code = '', syscall, message }: ErrorFacts): boolean {
  return syscall === 'getaddrinfo' || LOOKUP_CODE.test(code) || message === 'No DNS entries found';
}

/** Whether `fetch` or the connection beneath it can give this error by itself. */
export function isFetchFailure(error: ErrorFacts): boolean {
  return (
    TRANSPORT_CODE.test(error.code ?? '') ||
    error.name === 'HTTPParserError' ||
    error.syscall !== undefined ||
    isDecodingError(error)
  );
}

/** Interceptors turn a bad status into an error. The request's span has that status already. */
export function onlyRepeatsStatus({ code = '', message }: ErrorFacts): boolean {
  return (
    STATUS_CODES.includes(code) || (code === 'UND_ERR_REQ_RETRY' && message === 'Request failed')
  );
}
