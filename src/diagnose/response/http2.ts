// An HTTP/2 stream was reset, or its connection was ended with GOAWAY.
import type { Diagnosis } from '../../model/vocabulary';
import { quote } from '../../support/errors';
import { duration } from '../../support/figures';
import { retryIfSafe } from '../common-remedies';
import { isLengthMismatch } from '../errors';
import { diagnosis, remedy, sentences, type Sentence } from '../remedy';
import { peerOf, type RequestFailure } from './failure';

const useHttp1 = remedy(
  'use-http1',
  'If it also speaks HTTP/1.1, set `allowH2: false` on the Agent.',
);
const retryUnprocessed = remedy(
  'retry-unprocessed',
  'It did not process this request, so retry it, whatever its method.',
);
const sendFewer = remedy(
  'send-fewer-at-once',
  'If it happens under load, send fewer requests at once.',
);

export const NO_STREAMS = sentences(
  'The server allows no HTTP/2 streams on the connection (its SETTINGS_MAX_CONCURRENT_STREAMS is 0).',
  useHttp1(),
);

const BROKEN_RULE = sentences(
  'One side broke a rule of HTTP/2, and the code does not say which side.',
  useHttp1(),
);

/** The error codes of RFC 9113, section 7, in the order of their numbers. */
const CODES: [name: string, meaning: string][] = [
  ['NO_ERROR', 'It gave no fault as the reason.'],
  [
    'PROTOCOL_ERROR',
    sentences(
      'Either it refused the request as malformed, or Node refused its response, as for a forbidden header or a body that is not of its Content-Length.',
      useHttp1(),
    ),
  ],
  ['INTERNAL_ERROR', 'It failed inside, or a proxy lost the server behind it.'],
  ['FLOW_CONTROL_ERROR', BROKEN_RULE],
  ['SETTINGS_TIMEOUT', 'Its settings were not acknowledged in time.'],
  ['STREAM_CLOSED', BROKEN_RULE],
  ['FRAME_SIZE_ERROR', BROKEN_RULE],
  ['REFUSED_STREAM', 'It is at its limit of streams, or shutting down.'],
  ['CANCEL', 'It gave the request up, as on a time limit of its own.'],
  ['COMPRESSION_ERROR', BROKEN_RULE],
  ['CONNECT_ERROR', 'The connection that it had made for a CONNECT was lost.'],
  [
    'ENHANCE_YOUR_CALM',
    sentences(
      "Either it limits this client's load, or Node refused a response that was over its limits on headers or memory.",
      sendFewer(),
    ),
  ],
  [
    'INADEQUATE_SECURITY',
    sentences('It finds the TLS version or cipher too weak for HTTP/2.', useHttp1()),
  ],
  ['HTTP_1_1_REQUIRED', sentences('It does not serve this request over HTTP/2.', useHttp1())],
];
const [NO_ERROR, REFUSED_STREAM] = [0, 7];

function nameOf(code: number): string {
  return CODES[code]?.[0] ?? `the unknown code ${code}`;
}

/** Node names the codes that it knows, and undici gives their numbers. */
function codeIn(message: string): number | undefined {
  const [, name, number] = /\bcode (?:NGHTTP2_(\w+)|(\d+))/.exec(message) ?? [];
  const code = number === undefined ? CODES.findIndex(([each]) => each === name) : Number(number);
  return code < 0 ? undefined : code;
}

function when({ request, standing }: RequestFailure): string {
  const elapsed = `${duration(standing.at - request.dispatchedAt)} into this request`;
  return request.statusCode === undefined
    ? elapsed
    : `${elapsed}, in the body of its ${request.statusCode} response`;
}

export function goaway(failure: RequestFailure): Diagnosis {
  const { error, http2, request } = failure;
  const code = http2.goaway?.code ?? codeIn(error.message);
  const unprocessed =
    request.statusCode === undefined &&
    (http2.streamId ?? 1) > (http2.goaway?.lastStreamId ?? Infinity);
  return diagnosis(
    'goaway',
    `${peerOf(failure)} ended the HTTP/2 connection with GOAWAY (${code === undefined ? quote(error) : nameOf(code)}), ${when(failure)}.`,
    code === NO_ERROR
      ? "Servers do so when they restart, or cap a connection's age or its number of requests."
      : code !== undefined && CODES[code]?.[1],
    unprocessed ? retryUnprocessed() : retryIfSafe(),
  );
}

function explainReset({ http2 }: RequestFailure, code: number): Sentence {
  if (code !== REFUSED_STREAM) return sentences(CODES[code]?.[1], retryIfSafe());
  return http2.maxStreams === 0 ? NO_STREAMS : sentences(CODES[code]?.[1], retryUnprocessed());
}

/** Undefined unless the error is the end of one stream. */
export function streamReset(failure: RequestFailure): Diagnosis | undefined {
  const { error, http2, request } = failure;
  const stream = `The HTTP/2 stream to ${peerOf(failure)}`;
  const named = error.code === 'ERR_HTTP2_STREAM_ERROR' || error.message.includes('"stream error"');
  // Node makes no error of a reset with NO_ERROR or CANCEL, so undici only sees the stream end.
  const endedEarly = /^HTTP\/2: stream (half-closed|closed before)/.test(error.message);
  // The end of its connection ends a stream in the same way.
  if (endedEarly && http2.goaway !== undefined) return goaway(failure);
  if (endedEarly && request.use?.connection.error !== undefined) return undefined;
  const code = named
    ? codeIn(error.message)
    : endedEarly
      ? http2.resetCode || undefined
      : undefined;
  if (code !== undefined) {
    const seen = `${stream} was reset with ${nameOf(code)}, ${when(failure)}.`;
    return diagnosis('stream_reset', seen, explainReset(failure, code));
  }
  if (endedEarly) {
    const seen = `${stream} was ended by the peer ${when(failure)}, as a reset with NO_ERROR or CANCEL does.`;
    return diagnosis('stream_reset', seen, retryIfSafe());
  }
  if (!isLengthMismatch(error) || request.use?.connection.http2 !== true) return undefined;
  const seen = `${stream} ended ${when(failure)}, and the body was not of its Content-Length.`;
  return diagnosis('truncated_response', seen, retryIfSafe());
}
