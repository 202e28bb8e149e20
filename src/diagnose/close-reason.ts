import type { ConnectionFacts } from '../model/facts';
import type { CloseReason } from '../model/vocabulary';
import type { ErrorFacts } from '../support/errors';
import { isGoaway, isLengthMismatch, isNotice, isParserRefusal, isResponseTimeout } from './errors';

/** undici takes this much off a Keep-Alive hint, and does not keep a connection with none left. */
export const KEEP_ALIVE_MARGIN_SECONDS = 2;

/** undici says `reset` whenever it will not keep a connection after a complete response. */
function whyNotKept({ lastResponse }: ConnectionFacts): CloseReason {
  if (lastResponse === undefined) return 'other';
  const { closeAskedBy, keepAliveSeconds = Infinity, statusCode, contentLength = 0 } = lastResponse;
  if (closeAskedBy === 'client') return 'client_requested';
  if (closeAskedBy === 'server' || keepAliveSeconds <= KEEP_ALIVE_MARGIN_SECONDS) {
    return 'server_requested';
  }
  if (statusCode === 204 && contentLength > 0) return 'protocol_error';
  return statusCode === 304 && contentLength > 0 ? 'other' : 'client_requested';
}

export function closeReason(
  connection: ConnectionFacts,
  error: ErrorFacts | undefined,
): CloseReason {
  if (connection.upgraded) return 'upgraded';
  if (connection.goaway || isGoaway(error)) return 'goaway';
  if (isNotice(error, 'socket idle timeout')) return 'idle_timeout';
  if (isNotice(error, 'aborted')) return 'aborted';
  if (isNotice(error, 'reset')) return whyNotKept(connection);
  if (isResponseTimeout(error)) return 'timeout';
  if (error?.code === 'UND_ERR_DESTROYED' || error?.code === 'UND_ERR_CLOSED') {
    return 'dispatcher_closed';
  }
  if (connection.peerClose !== undefined) {
    return connection.peerClose.by === 'RST' ? 'reset' : 'server_closed';
  }
  if (connection.peekFailure?.kind === 'idle_timeout_response') return 'server_closed';
  return isParserRefusal(error) || isLengthMismatch(error) ? 'protocol_error' : 'other';
}

/** Whether a closed connection's end is worth a look. */
export function endedInFault(connection: ConnectionFacts, reason: CloseReason): boolean {
  if (connection.peekFailure?.diagnosis !== undefined) return true;
  if (reason === 'protocol_error' || reason === 'timeout') return true;
  const endedByOthers =
    reason === 'server_closed' || reason === 'reset' || reason === 'goaway' || reason === 'other';
  return endedByOthers && (connection.activeRequests ?? 0) > 0;
}
