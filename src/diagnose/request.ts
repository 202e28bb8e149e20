import type { ConnectionUse, RequestFacts } from '../model/facts';
import type { Diagnosis } from '../model/vocabulary';
import { quote, type ErrorFacts } from '../support/errors';
import { authority, duration } from '../support/figures';
import { isGoaway, isLengthMismatch, isParserRefusal, isResponseTimeout } from './errors';
import { bodyReceived, type RequestFailure } from './response/failure';
import { timedOut } from './response/timeouts';

/** Beyond this, a close was hardly already on its way when the request was written. */
const KEEP_ALIVE_RACE_MS = 1000;

function goaway({ request, error, at }: RequestFailure): Diagnosis {
  return {
    code: 'goaway',
    message: `${authority(request.target)} ended the HTTP/2 connection with GOAWAY, ${duration(at - request.dispatchedAt)} into this request (${quote(error)}). Servers do so when they restart or cap a connection's age; retry requests that are safe to repeat.`,
  };
}

function malformedRemedy({ statusCode }: RequestFacts, error: ErrorFacts): string {
  if (error.code === 'UND_ERR_HEADERS_OVERFLOW') {
    return 'Raise maxHeaderSize, or have the server send smaller headers.';
  }
  if (statusCode === undefined) {
    return 'Check that the port speaks this scheme, and what the server or a proxy writes.';
  }
  return statusCode === 204 || statusCode === 304
    ? 'It can have no body, and this version of undici takes no Content-Length above 0 on it.'
    : "Check the response's Content-Length and chunk framing.";
}

function malformed({ request, error }: RequestFailure): Diagnosis {
  const part = request.statusCode === undefined ? 'response' : `${request.statusCode} response`;
  return {
    code: 'malformed_response',
    message: `undici's parser refused the ${part} from ${authority(request.target)} (${quote(error)}). ${malformedRemedy(request, error)}`,
  };
}

function truncated(failure: RequestFailure, closed: string): Diagnosis | undefined {
  const { request, progress } = failure;
  // The whole response may be here, waiting for a caller that has not read it.
  if (progress !== undefined && request.statusCode !== undefined) {
    const { bodyBytes, declaredBytes, bufferedBytes } = progress;
    const short =
      bodyBytes === undefined || declaredBytes === undefined
        ? bufferedBytes === 0
        : bodyBytes < declaredBytes;
    if (!short) return undefined;
  }
  const received = bodyReceived(progress);
  const where =
    request.statusCode === undefined
      ? 'before its response headers were complete'
      : `in the body of a ${request.statusCode} response${received && `, after ${received}`}`;
  return {
    code: 'truncated_response',
    message: `${closed} ${where}. Look for a crash, a restart or a response time limit at the server or a proxy.`,
  };
}

function stale(use: ConnectionUse, closed: string, afterMs: number): Diagnosis {
  const which = use.index === undefined ? 'a later request' : `request ${use.index}`;
  const idle = use.idleMs === undefined ? '' : `, which had been idle for ${duration(use.idleMs)}`;
  const hint = use.connection.lastResponse?.keepAliveSeconds;
  const wellWithinHint = hint !== undefined && (use.idleMs ?? 0) < (hint * 1000) / 2;
  const remedy =
    afterMs < KEEP_ALIVE_RACE_MS && use.idleMs !== undefined && !wellWithinHint
      ? "Set keepAliveTimeout below the server's idle timeout"
      : "Look for a restart, or for a proxy or a limit that closes sooner; keep keepAliveTimeout below the server's idle timeout";
  return {
    code: 'stale_connection',
    message:
      `${closed} with no byte of a response. This was ${which} on the connection${idle}` +
      `${hint === undefined ? '' : `; the server's Keep-Alive hint was ${hint} s`}. ` +
      `${remedy}, and retry only what is safe to repeat.`,
  };
}

function closedByPeer(failure: RequestFailure, use: ConnectionUse): Diagnosis | undefined {
  const { request, progress } = failure;
  const { peerClose, origin, http2, responseCount } = use.connection;
  if (peerClose === undefined) return undefined;
  const afterMs = peerClose.at - use.writtenAt;
  const verb = peerClose.by === 'FIN' ? 'closed' : 'reset';
  const closed = `${authority(origin)} ${verb} the connection (${peerClose.by}) ${duration(afterMs)} after the request was written,`;

  if (request.statusCode !== undefined || progress?.begun === true) {
    return truncated(failure, closed);
  }
  if (!http2 && progress?.begun === undefined) return undefined;
  if (responseCount === 0) {
    const upload = request.uploading ? ' while the request body was still being sent' : '';
    return {
      code: 'closed_without_response',
      message: `${closed} with no byte of a response${upload}. The connection was new, so keep-alive settings will not help: look for a crash, a limit or a protocol mismatch at the server or a proxy.`,
    };
  }
  return use.reused === true ? stale(use, closed, afterMs) : undefined;
}

/** For a request that got past the dial. */
export function diagnoseRequest(failure: RequestFailure): Diagnosis | undefined {
  const { request, error, fromConnection } = failure;
  const { use } = request;
  if (isResponseTimeout(error)) return timedOut(failure);
  if (isGoaway(error)) return goaway(failure);
  if (use === undefined || !fromConnection) return undefined;
  if (use.connection.goaway) return goaway(failure);
  if (use.connection.peerClose !== undefined) return closedByPeer(failure, use);
  return isParserRefusal(error) || isLengthMismatch(error) ? malformed(failure) : undefined;
}
