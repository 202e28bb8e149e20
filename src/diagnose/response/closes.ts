// The connection ended under a request: in its response, or before any of it.
import type { ConnectionFacts, ConnectionUse } from '../../model/facts';
import type { Diagnosis } from '../../model/vocabulary';
import { quote } from '../../support/errors';
import { count, duration, roundDown } from '../../support/figures';
import { retryIfSafe, sendClientCertificate } from '../common-remedies';
import { diagnosis, remedy, sentences, type Sentence } from '../remedy';
import { bodyReceived, optionsFor, peerOf, type RequestFailure } from './failure';
import { describeTimeout, observedTimeout, shortenKeepAlive, staleConnection } from './keep-alive';
import { useHttps } from './malformed';

/** A close that was already on its way comes within a round trip, which is at most the dial's time. */
const RACE_MARGIN_MS = 250;
const RACE_WITHOUT_DIAL_MS = 1000;
/** Servers' limits on a body's size begin at about 100 kB. */
const LARGE_UPLOAD_BYTES = 65_536;
/** Servers do not close idle connections sooner than this unless they were seen to. */
const USUAL_IDLE_MS = 1000;
/** NATs and firewalls forget a connection only after a long idle time. */
const FORGOTTEN_IDLE_MS = 30_000;
const NOTABLE_SILENCE_MS = 500;
const SLIGHT_SILENCE_MS = 200;

const raiseSizeLimit = remedy(
  'raise-size-limit',
  'If a small body gets through, send less, or raise the limit on body size at the server or its proxy.',
);
const raiseTimeLimit = remedy(
  'raise-time-limit',
  'If it always comes after about that long, raise the time limit at the server or its proxy.',
);
const sendHeartbeats = remedy(
  'send-heartbeats',
  'If it always comes after about that long a silence, have the server send a heartbeat every {ms} ms.',
);
const readPromptly = remedy(
  'read-promptly',
  'If the peer drops clients that stop reading, read the body without long pauses.',
);
const correctLength = remedy(
  'correct-content-length',
  'If it always ends at that byte, have the server send the true Content-Length.',
);

/** How the connection ended, and how long after the request was written. */
interface Close {
  readonly what: string;
  readonly when: string;
  /** Less the time for which this process could not have noticed it. */
  readonly afterMs: number;
}

function describeClose(failure: RequestFailure, { peerClose }: ConnectionFacts): Close {
  const { request, standing, error } = failure;
  const elapsedMs =
    (peerClose?.at ?? standing.at) - (request.use?.writtenAt ?? request.dispatchedAt);
  const verb = peerClose?.by === 'FIN' ? 'closed' : 'reset';
  return {
    what: peerClose
      ? `${peerOf(failure)} ${verb} the connection (${peerClose.by})`
      : `The connection to ${peerOf(failure)} was given up for dead (${quote(error)})`,
    when: `${duration(elapsedMs)} after the request was ${request.use ? 'written' : 'dispatched'}`,
    afterMs: elapsedMs - standing.blockedMs,
  };
}

function whyCutShort({ standing }: RequestFailure): Sentence {
  const { silentMs, longestPauseMs = 0, blockedMs, response } = standing;
  const length = response?.declaredBytes !== undefined && correctLength();
  if (silentMs === undefined) return undefined;
  if (silentMs - blockedMs >= NOTABLE_SILENCE_MS && silentMs > longestPauseMs) {
    return sentences(
      `Nothing had arrived for ${duration(silentMs)}, which fits an idle timeout at the server or on the way.`,
      length || sendHeartbeats({ ms: roundDown(silentMs / 3) }),
    );
  }
  const noIdleTimeout =
    silentMs <= Math.max(SLIGHT_SILENCE_MS, longestPauseMs) &&
    'That was no idle timeout: a crash or a restart comes and goes, and a limit cuts at the same time or size.';
  return sentences(`The last bytes had come ${duration(silentMs)} before.`, noIdleTimeout, length);
}

function truncated(
  failure: RequestFailure,
  connection: ConnectionFacts,
  close: Close,
): Diagnosis | undefined {
  const { request, standing } = failure;
  const progress = standing.response;
  if (request.statusCode === undefined) {
    const seen = `${close.what} ${close.when}, before its response headers were complete.`;
    return diagnosis('truncated_response', seen, retryIfSafe());
  }
  // The whole response may be here, waiting for a caller that has not read it.
  if (progress !== undefined) {
    const { bodyBytes, declaredBytes, bufferedBytes } = progress;
    const short =
      bodyBytes === undefined || declaredBytes === undefined
        ? bufferedBytes === 0
        : bodyBytes < declaredBytes;
    if (!short) return undefined;
  }
  const received = bodyReceived(progress);
  const where = `in the body of a ${request.statusCode} response${received && `, after ${received}`}`;
  const unreadMs = connection.peerClose?.unreadMs;
  if (unreadMs !== undefined) {
    return diagnosis(
      'truncated_response',
      `${close.what} ${where}.`,
      `The caller had left the body unread for ${duration(unreadMs)}, so when the close came is not known.`,
      readPromptly(),
      progress?.declaredBytes !== undefined && correctLength(),
    );
  }
  const seen = `${close.what} ${close.when}, ${where}.`;
  if (connection.peerClose === undefined)
    return diagnosis('truncated_response', seen, retryIfSafe());
  return diagnosis('truncated_response', seen, whyCutShort(failure), retryIfSafe());
}

function largeUpload({ standing: { upload } }: RequestFailure): Sentence {
  const { sentBytes = 0, declaredBytes } = upload ?? {};
  if (sentBytes < LARGE_UPLOAD_BYTES) return undefined;
  const sent =
    declaredBytes === undefined
      ? count(sentBytes, 'byte')
      : `${Math.min(sentBytes, declaredBytes)} of ${count(declaredBytes, 'byte')}`;
  return sentences(
    `About ${sent} of the request body had left this process, though the peer may have read less. A peer that refuses a body, for its size or for another reason, closes like this, and its answer can be lost.`,
    raiseSizeLimit(),
  );
}

function onFirstRequest(failure: RequestFailure, { origin }: ConnectionFacts): Sentence {
  const handshake = failure.standing.dial?.phases.findLast((phase) => phase.kind === 'tls');
  if (origin.scheme === 'https' && handshake?.details?.certificateRequested) {
    return sentences(
      'It had asked for a client certificate, and a server that refuses one, or the lack of one, can close like this.',
      sendClientCertificate({ options: optionsFor(failure) }),
    );
  }
  return sentences(
    'A crash on this request, a limit on connections, and a forwarded port with nothing behind it all look like this.',
    origin.scheme === 'http' && useHttps(),
  );
}

/** Why this close of a reused connection was no keep-alive race; undefined if it may have been one. */
function noRace(failure: RequestFailure, use: ConnectionUse, late: boolean): Sentence {
  const { idleMs, index, connection } = use;
  if (late) {
    return (idleMs ?? 0) < FORGOTTEN_IDLE_MS
      ? 'That is too late for a keep-alive race.'
      : sentences(
          `The connection had been idle for ${duration(idleMs ?? 0)}, so a NAT or a firewall may have dropped it; then a new connection is answered.`,
          shortenKeepAlive(failure, idleMs ?? 0),
        );
  }
  if (idleMs === undefined) {
    return index !== undefined && 'The connection was not idle, so it was no keep-alive race.';
  }
  const timeout = observedTimeout(failure.keepAlive.idleCloses);
  if (timeout !== undefined && idleMs >= timeout.ms / 2) return undefined;
  const idle = `The connection had been idle for only ${duration(idleMs)}`;
  if (timeout !== undefined && timeout.closes > 1) {
    return `${describeTimeout(timeout)} ${idle}, so that timeout was not the cause.`;
  }
  const hintMs = (connection.lastResponse?.keepAliveSeconds ?? 0) * 1000;
  const shortIdle = idleMs < Math.max(USUAL_IDLE_MS, hintMs / 2);
  return shortIdle && largeUpload(failure) && `${idle}, which speaks against a keep-alive race.`;
}

function unanswered(failure: RequestFailure, connection: ConnectionFacts, close: Close): Diagnosis {
  const { use, uploading } = failure.request;
  const { setupMs, responseCount, peerClose } = connection;
  const late =
    close.afterMs > (setupMs === undefined ? RACE_WITHOUT_DIAL_MS : RACE_MARGIN_MS + 2 * setupMs);
  const isNew = responseCount === 0 && (use !== undefined || !connection.http2);
  const ruledOut = isNew
    ? 'The connection was new, so keep-alive settings will not help.'
    : use !== undefined && noRace(failure, use, late);
  const upload = largeUpload(failure);
  if (!ruledOut && use?.reused === true && peerClose !== undefined) {
    const stale = staleConnection(failure, use, `${close.what} ${close.when}`);
    return diagnosis(stale.code, stale.message, upload);
  }
  const likelyCause = (): Sentence => {
    if (peerClose === undefined) return 'Its packets had stopped being answered, or delivered.';
    if (upload) return upload;
    if (late) return sentences('It was either a time limit or a crash.', raiseTimeLimit());
    return isNew && onFirstRequest(failure, connection);
  };
  return diagnosis(
    'closed_without_response',
    `${close.what} ${close.when}, with no byte of a response${uploading ? ' while the request body was still being sent' : ''}.`,
    ruledOut,
    likelyCause(),
    retryIfSafe(),
  );
}

export function connectionEnded(
  failure: RequestFailure,
  connection: ConnectionFacts,
): Diagnosis | undefined {
  const { request, standing } = failure;
  const close = describeClose(failure, connection);
  if (request.statusCode !== undefined || standing.response?.begun === true) {
    return truncated(failure, connection, close);
  }
  // Behind another request of a pipeline, it is not known whose bytes had arrived.
  if (!connection.http2 && standing.response?.begun === undefined) return undefined;
  return unanswered(failure, connection, close);
}
