// undici's own timers ended the wait for a response.
import type { Diagnosis } from '../../model/vocabulary';
import { duration } from '../../support/figures';
import { diagnosis, remedy, sentences, type Sentence } from '../remedy';
import { bodyReceived, peerOf, type RequestFailure } from './failure';
import { NO_STREAMS } from './http2';
import { shortenKeepAlive } from './keep-alive';

/** Gateways forget idle connections after minutes. A shorter idle time is not worth a word. */
const NOTABLE_IDLE_MS = 1000;

const raiseBodyTimeout = remedy(
  'raise-body-timeout',
  'If such pauses are normal, as in an event stream, raise bodyTimeout {where}.',
);
const raiseHeadersTimeout = remedy(
  'raise-headers-timeout',
  'If the server needs that long, raise `{option}` {where}.',
);

function whereToSet(
  { setOnRequest }: RequestFailure,
  option: 'headersTimeout' | 'bodyTimeout',
): string {
  return setOnRequest[option] ? "in the request's own options" : 'on the Agent';
}

function blockedLoop({ request, standing: { at, blockedMs } }: RequestFailure): Sentence {
  return (
    blockedMs > (at - request.dispatchedAt) / 2 &&
    `This process's event loop was blocked for ${duration(blockedMs)} of that time, so the peer may not be at fault.`
  );
}

function silentBody(failure: RequestFailure, respondedAt: number): Diagnosis {
  const { request, standing } = failure;
  const received = bodyReceived(standing.response);
  return diagnosis(
    'body_timeout',
    `${peerOf(failure)} went silent in the body of its ${request.statusCode} response${received && `, after ${received}`}, and undici gave up ${duration(standing.at - respondedAt)} after the headers; the peer had not closed.`,
    blockedLoop(failure),
    raiseBodyTimeout({ where: whereToSet(failure, 'bodyTimeout') }),
  );
}

function whyNoHeaders(failure: RequestFailure): Sentence {
  const { request, standing } = failure;
  if (standing.phase === 'upload') {
    const who = standing.upload?.backedUp ? ', since the peer had stopped taking it' : '';
    return `The request body was not yet sent in full${who}.`;
  }
  const { reused, idleMs = 0 } = request.use ?? {};
  if (!reused || idleMs < NOTABLE_IDLE_MS || standing.response?.begun) return undefined;
  return sentences(
    `The connection had been idle for ${duration(idleMs)}, so a NAT or a firewall may have dropped it without a word; then a new connection is answered.`,
    shortenKeepAlive(failure, idleMs),
  );
}

export function timedOut(failure: RequestFailure): Diagnosis {
  const { request, error, standing } = failure;
  if (request.respondedAt !== undefined) return silentBody(failure, request.respondedAt);
  const waited = duration(standing.at - (request.use?.writtenAt ?? request.dispatchedAt));
  if (error.message.includes('did not accept a new stream')) {
    return diagnosis(
      'headers_timeout',
      `The request to ${peerOf(failure)} got no stream, so it was never sent or was refused unread, and undici gave up after ${waited}.`,
      NO_STREAMS,
    );
  }
  const since = request.use === undefined ? 'dispatched' : 'written';
  // Over HTTP/2, some versions of undici have one timer for a stream, which bodyTimeout sets.
  const option = error.code === 'UND_ERR_HEADERS_TIMEOUT' ? 'headersTimeout' : 'bodyTimeout';
  return diagnosis(
    'headers_timeout',
    `${peerOf(failure)} had sent no complete response headers ${waited} after the request was ${since}, and undici gave up; the peer had not closed.`,
    blockedLoop(failure),
    whyNoHeaders(failure),
    raiseHeadersTimeout({ option, where: whereToSet(failure, option) }),
  );
}
