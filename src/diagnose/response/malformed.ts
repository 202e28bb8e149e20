// undici's parser refused a response. It gives a reason and no place, so the head is read for one.
import type { Diagnosis } from '../../model/vocabulary';
import { quote } from '../../support/errors';
import { isLengthMismatch } from '../errors';
import { diagnosis, remedy, sentences, type Sentence } from '../remedy';
import { isForwarded, peerOf, type RequestFailure } from './failure';

const correctResponse = remedy(
  'correct-response',
  'Have the server, or a proxy before it, {change}.',
);
const raiseHeaderSize = remedy(
  'raise-max-header-size',
  'Raise maxHeaderSize on the Agent, or start Node with a larger --max-http-header-size.',
);
const correctPort = remedy('correct-port', 'Use the port on which it speaks HTTP.');
const useH2c = remedy(
  'use-h2c',
  'Use H2CClient, which undici has from version 7, as the dispatcher.',
);
export const useHttps = remedy('use-https', 'If that port speaks TLS, use https:// in its URL.');

/** How other protocols open, and what to do about each. */
const PROTOCOLS: [opening: RegExp, name: string, advice: () => string][] = [
  // eslint-disable-next-line no-control-regex -- these are the bytes of a record's header
  [/^[\x15\x16]\x03/, 'TLS', useHttps],
  // eslint-disable-next-line no-control-regex -- these are the bytes of a SETTINGS or GOAWAY frame
  [/^\0[^]{2}[\x04\x07]\0{5}/, 'HTTP/2 without TLS, as a gRPC server speaks it', useH2c],
  [/^SSH-/, 'SSH', correctPort],
  [/^(220|421|554)[ -]/, 'SMTP or FTP', correctPort],
  [/^-(ERR|DENIED|NOAUTH) /, 'Redis', correctPort],
];

const TOKEN = /^[\w!#$%&'*+.^`|~-]{1,64}$/;
const isLength = (line: string): boolean => /^content-length:/i.test(line);
const nameIn = (line: string): string => line.slice(0, Math.max(0, line.indexOf(':')));

interface HeadFault {
  /** Matches the parser's reason. Versions differ in what they tolerate, so the head cannot decide. */
  readonly reason: RegExp;
  readonly isIn: (line: string, earlier: string[], all: string[]) => boolean;
  readonly fault: string;
  readonly change: string;
}

/** Some versions put a complaint about the body's length in place of the parser's own. */
const LENGTH_REASON = /content-length/i;

const HEAD_FAULTS: HeadFault[] = [
  {
    reason: /header value char/,
    // eslint-disable-next-line no-control-regex -- these are what the parser refuses
    isIn: (line) => /[\0-\x08\x0b-\x1f\x7f]/.test(line.replace(/\r$/, '')),
    fault: 'has a control character in its value',
    change: 'leave that character out',
  },
  {
    reason: /expected (CR|LF)|header value char|header field char/i,
    isIn: (line) => !line.endsWith('\r'),
    fault: 'ends in a bare LF',
    change: 'end each line of the head with CR LF',
  },
  {
    reason: /whitespace after header value|Unexpected space/,
    isIn: (line) => /^[ \t]/.test(line),
    fault: 'begins with white space',
    change: 'send each header on one line',
  },
  {
    reason: /header token|header field char/,
    isIn: (line, earlier) => earlier.length > 0 && !/^[\w!#$%&'*+.^`|~-]+:/.test(line),
    fault: 'has no valid name before a colon',
    change: 'correct that line or leave it out',
  },
  {
    reason: LENGTH_REASON,
    isIn: (line, _earlier, all) =>
      isLength(line) && all.some((each) => /^transfer-encoding:/i.test(each)),
    fault: 'stands beside a Transfer-Encoding',
    change: 'send only one of the two',
  },
  {
    reason: LENGTH_REASON,
    isIn: (line, earlier) => isLength(line) && earlier.some(isLength),
    fault: 'repeats an earlier one',
    change: 'send it once',
  },
  {
    reason: LENGTH_REASON,
    isIn: (line) => isLength(line) && !/^[^:]+:\s*\d{1,19}\s*$/.test(line),
    fault: 'is not a number',
    change: 'send the number of bytes',
  },
];

/** Names a line by its number and its header's name. A value could be a secret. */
function faultInHead(head: string, reason: string): Sentence {
  // The last piece is the blank line, or one that has not all arrived.
  const lines = (/^[^]*?\n(?=\r?\n)/.exec(head)?.[0] ?? head).split('\n').slice(0, -1);
  for (const { isIn, fault, change } of HEAD_FAULTS.filter((each) => each.reason.test(reason))) {
    const index = lines.findIndex((line, at) => isIn(line, lines.slice(0, at), lines));
    if (index < 0) continue;
    const name = nameIn(lines[index] ?? '');
    const header = TOKEN.test(name) ? `, the ${name} header,` : '';
    return `Line ${index + 1} of its head${header} ${fault}. ${correctResponse({ change })}`;
  }
  return undefined;
}

function notHttp(failure: RequestFailure, opening: string): Sentence {
  if (failure.request.use?.reused === true) {
    return 'It does not begin with a status line. The port has spoken HTTP before, so these may be leftover bytes of the previous response.';
  }
  const [, name, advice] = PROTOCOLS.find(([start]) => start.test(opening)) ?? [];
  if (name !== undefined)
    return sentences(`What it sent is ${name}.`, !isForwarded(failure) && advice?.());
  return 'It does not begin with a status line, so either the port speaks another protocol, or the server sent a body with no head.';
}

function explainHead(failure: RequestFailure, head: string): Sentence {
  const { message } = failure.error;
  if (!head.startsWith('HTTP/')) return notHttp(failure, head);
  const status = /^HTTP\/\d\.\d (\d{3})\b/.exec(head)?.[1];
  if (status === undefined) {
    const change = 'begin with a line such as "HTTP/1.1 200 OK"';
    return `Its status line is malformed. ${correctResponse({ change })}`;
  }
  if (message === 'bad response' && status === '100') {
    const change = 'send no 100 Continue unless it is asked for one';
    return `It is a 100 Continue, which undici does not take. ${correctResponse({ change })}`;
  }
  if (message === 'bad upgrade') return 'It switches protocols, which the request did not ask for.';
  return faultInHead(head, message) ?? 'Its status line is sound, so the fault is in a header.';
}

function explain(failure: RequestFailure): Sentence {
  const { request, error, standing } = failure;
  const { statusCode } = request;
  if (error.code === 'UND_ERR_HEADERS_OVERFLOW') {
    return `Its headers are larger than this client's limit, 16 KiB by default. ${raiseHeaderSize()}`;
  }
  if (statusCode === undefined) {
    const head = standing.response?.head?.toString('latin1').replace(/^[\r\n]+/, '');
    return head && explainHead(failure, head);
  }
  if (isLengthMismatch(error) && (statusCode === 204 || statusCode === 304)) {
    const change = 'leave that header out';
    return `It can have no body, and this undici takes no Content-Length above 0 on it. ${correctResponse({ change })}`;
  }
  if (!/chunk/i.test(error.message)) return 'Its headers were sound, so the fault is in its body.';
  const change = "give each chunk's true size in bytes, or not declare the body chunked";
  return `Its headers were sound, and the chunks of its body are not. ${correctResponse({ change })}`;
}

export function malformed(failure: RequestFailure): Diagnosis {
  const { request, error } = failure;
  const part = request.statusCode === undefined ? 'response' : `${request.statusCode} response`;
  const reason = quote({
    ...error,
    message: error.message.replace(/^Response does not match .*? \((.*)\)$/, '$1'),
  });
  return diagnosis(
    'malformed_response',
    `undici's parser refused the ${part} from ${peerOf(failure)} (${reason}).`,
    explain(failure),
  );
}
