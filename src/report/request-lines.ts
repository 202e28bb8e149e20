import type {
  CallFailure,
  ConnectionFacts,
  DialFacts,
  PeekFailure,
  RequestFacts,
} from '../model/facts';
import type { Diagnosis } from '../model/vocabulary';
import { now } from '../support/clock';
import { quote } from '../support/errors';
import { escapeText, previewBytes, shorten } from '../support/escape';
import { duration, hostAndPort } from '../support/figures';
import { redactQuery, redactText, type Privacy } from '../support/redact';
import { fit, flow, paragraph, WIDTH, widthOf, type Line, type Piece, type Style } from './layout';
import { waterfall } from './waterfall';

const INDENT = 2;

export interface Look {
  readonly colour: boolean;
  readonly privacy: Privacy;
}

const safe = (text: string, { privacy }: Look): string => escapeText(redactText(text, privacy));

function withPhase(word: string, phase: string | undefined): string {
  return phase === undefined ? word : `${word} (${phase})`;
}

function outcomeOf({ outcome, statusCode, statusText = '', phase }: RequestFacts): Piece {
  const status = `${statusCode ?? ''} ${shorten(escapeText(statusText.slice(0, 40)), 24)}`.trim();
  if (outcome === 'completed')
    return [status || 'done', (statusCode ?? 0) >= 400 ? 'red' : 'green'];
  const word = withPhase(outcome ?? 'unfinished', phase);
  return [`${statusCode ?? ''} ${word}`.trim(), outcome === 'failed' ? 'red' : 'yellow'];
}

function headline(request: RequestFacts, outcome: Piece, at: number, look: Look): Line {
  const method: Piece = [`${shorten(escapeText(request.method), 12)} `, 'bold'];
  const end: Line = [outcome, [duration(at - request.dispatchedAt).padStart(9), 'bold']];
  const room = WIDTH - widthOf([method, ...end]);
  const url = request.target.url + redactQuery(request.path, look.privacy.redactedQueryParams);
  return [method, [fit(escapeText(url) || '(no valid URL)', room - 2).padEnd(room)], ...end];
}

function ends({ local, remote, socketPath }: ConnectionFacts, look: Look): Line[] {
  if (socketPath !== undefined) return [[[fit(escapeText(socketPath), 60), 'dim']]];
  if (!look.privacy.recordAddresses || local === undefined || remote === undefined) return [];
  const [from, to] = [local, remote].map(({ address, port }) => hostAndPort(address, port));
  const both = `${from} -> ${to}`;
  return (both.length <= WIDTH - 2 * INDENT ? [both] : [`${from} ->`, `${to}`]).map((text) => [
    [text, 'dim'],
  ]);
}

function connectionLines({ use }: RequestFacts, dial: DialFacts | undefined, look: Look): Line[] {
  if (use === undefined) return [];
  const { reused, index, idleMs, connection } = use;
  const state = reused === undefined ? 'already open' : reused ? 'reused' : 'new';
  const tls = dial?.phases.findLast((phase) => phase.kind === 'tls')?.details;
  const notes = [
    reused === true && index !== undefined && `request ${index}`,
    idleMs !== undefined && `idle ${duration(idleMs)}`,
    connection.http2 && 'HTTP/2',
    tls?.version !== undefined && `TLS ${tls.version}${tls.resumed ? ' resumed' : ''}`,
    tls?.subject !== undefined && fit(safe(tls.subject, look), 60),
  ].filter((note) => note !== false);
  const items: Line[] = [
    [[state, reused ? 'green' : 'yellow']],
    ...ends(connection, look),
    ...notes.map((note): Line => [[note, 'dim']]),
  ];
  return flow([[' '.repeat(INDENT)]], items, '  ', 2 * INDENT);
}

function diagnosisLines({ code, message }: Diagnosis, style: Style, look: Look): Line[] {
  return paragraph([`${code}:`, style], safe(message, look), INDENT);
}

function endingLines(
  { error, diagnosis }: Pick<RequestFacts, 'error' | 'diagnosis'>,
  look: Look,
): Line[] {
  return [
    ...(error ? paragraph(['error:', 'red'], safe(quote(error), look), INDENT) : []),
    ...(diagnosis ? diagnosisLines(diagnosis, error ? 'red' : 'yellow', look) : []),
  ];
}

export function requestLines(
  request: RequestFacts,
  dials: readonly DialFacts[],
  look: Look,
): Line[] {
  const { endedAt = now() } = request;
  return [
    headline(request, outcomeOf(request), endedAt, look),
    ...waterfall(request, dials, endedAt, look.colour),
    ...connectionLines(request, dials.at(-1), look),
    ...endingLines(request, look),
  ];
}

export function stillOpenLines(
  request: RequestFacts,
  warning: Diagnosis | undefined,
  look: Look,
): Line[] {
  return [
    headline(request, [withPhase('still open', request.phase), 'yellow'], now(), look),
    ...(warning ? diagnosisLines(warning, 'yellow', look) : []),
  ];
}

export function callFailureLines(request: RequestFacts, failure: CallFailure, look: Look): Line[] {
  const outcome: Piece =
    failure.outcome === 'failed' ? ['call failed', 'red'] : ['call cancelled', 'yellow'];
  return [headline(request, outcome, failure.at, look), ...endingLines(failure, look)];
}

export function peekLines(connection: ConnectionFacts, failure: PeekFailure, look: Look): Line[] {
  const { kind, diagnosis, stray } = failure;
  const limit = look.privacy.unsolicitedPreviewBytes;
  const label: Piece = ['peek failure ', 'bold'];
  const room = WIDTH - label[0].length - kind.length;
  const origin = fit(escapeText(connection.origin.url), room - 2).padEnd(room);
  return [
    [label, [origin], [kind, diagnosis ? 'red' : 'dim']],
    ...(diagnosis ? diagnosisLines(diagnosis, 'red', look) : []),
    ...(stray && limit > 0
      ? paragraph(['bytes:', 'dim'], safe(previewBytes(stray.head, limit), look), INDENT)
      : []),
  ];
}
