// Puts into words what had and had not happened to a request that is cut off or hangs.
import { lengthOf, type RequestFacts } from '../../model/facts';
import type { Standing } from '../../model/standing';
import type { RequestPhase } from '../../model/vocabulary';
import { escapeText } from '../../support/escape';
import { authority, count, duration, hostAndPort } from '../../support/figures';
import { unusedProxyVariable } from '../dial/proxy';
import { remedy, sentences, type Sentence } from '../remedy';

/** Bytes that moved this lately count as flowing, unless the pause is much of the transfer. */
const FLOWING_WITHIN_MS = 1000;
/** Gateways forget idle connections after minutes. A shorter idle time is not worth a word. */
const NOTABLE_IDLE_MS = 1000;
/** A shorter silence is no sign that a transfer has stopped. */
const SHORTEST_STOP_MS = 100;
const NOTABLE_BLOCK_MS = 50;
const NOTABLE_SHARE = 0.1;

const allowLonger = remedy(
  'allow-time-for-transfer',
  'A deadline covers the whole transfer, so allow a longer one.',
);
const readSooner = remedy(
  'read-body-before-deadline',
  'The signal covers the body too, so read it before doing other work.',
);
const tryNewConnection = remedy(
  'tell-dropped-path-from-slow-server',
  'Repeat the request on a new connection: if that is answered, the old one was dropped on the way, and a keepAliveTimeout below {idle} avoids it.',
);
const unblockLoop = remedy(
  'unblock-loop-during-request',
  'Move the blocking work off the main thread.',
);

/** Words a remedy for the occasion, or leaves it out. */
type Advise = (remedy: string) => Sentence;

const STEPS: Partial<Record<RequestPhase, string>> = {
  dns: 'the DNS lookup',
  tcp: 'the TCP connect',
  tunnel: "the proxy's CONNECT",
  tls: 'the TLS handshake',
};

function queued(request: RequestFacts, { at, dialAhead, runningAhead }: Standing): Sentence[] {
  const waited = `It was never sent: it had waited ${duration(at - request.dispatchedAt)} in undici's queue`;
  if (runningAhead)
    return [`${waited}, with ${count(runningAhead, 'request')} running to that server.`];
  if (dialAhead === undefined) return [`${waited}.`];
  return [
    `${waited}, while another request's connection was in ${STEPS[dialAhead] ?? 'its dial'}.`,
  ];
}

function dialling(request: RequestFacts, { at, phase, dial, directDial }: Standing): Sentence[] {
  const running = dial?.phases.at(-1);
  if (dial === undefined) return ['It was never sent.'];
  if (running === undefined || phase !== running.kind) {
    return [
      `It was never sent: its dial had begun ${duration(at - dial.startedAt)} before.`,
      spentBefore(request, dial),
    ];
  }
  const subject =
    running.kind === 'dns'
      ? ` of ${escapeText(running.name)}`
      : running.kind === 'tcp'
        ? ` to ${hostAndPort(running.peer.address, running.peer.port)} (${running.peer.family})`
        : '';
  const done = { startedAt: dial.startedAt, phases: dial.phases.slice(0, -1) };
  return [
    `It was never sent: ${STEPS[running.kind]}${subject} had not finished after ${duration(lengthOf(running))}.`,
    spentBefore(request, done),
    directDial && unusedProxyVariable(request.target.host, directDial),
  ];
}

function spentBefore({ queue }: RequestFacts, dial: Standing['dial']): Sentence {
  const parts = (dial?.phases ?? []).map((phase) => `${phase.kind} ${duration(lengthOf(phase))}`);
  if (queue !== undefined) parts.unshift(`queue ${duration(lengthOf(queue))}`);
  return parts.length > 0 && `Before that: ${parts.join(', ')}.`;
}

/** The time before the write is named only where it is a real part of the whole. */
function spentBeforeWrite(request: RequestFacts, { at, dial }: Standing): Sentence {
  const parts = [...(dial?.phases ?? []), ...(request.queue ? [request.queue] : [])];
  const beforeMs = parts.reduce((sum, part) => sum + lengthOf(part), 0);
  return beforeMs > (at - request.dispatchedAt) * NOTABLE_SHARE && spentBefore(request, dial);
}

function blockedShare({ dispatchedAt }: RequestFacts, { at, blockedMs }: Standing): number {
  return blockedMs < NOTABLE_BLOCK_MS ? 0 : blockedMs / (at - dispatchedAt);
}

function isFlowing(silentMs: number, transferMs: number, longestPauseMs = 0): boolean {
  // A stream that sends now and then has not stopped while its pause is like the earlier ones.
  return silentMs < Math.max(Math.min(FLOWING_WITHIN_MS, transferMs / 2), 1.5 * longestPauseMs);
}

function uploading(
  { use }: RequestFacts,
  { at, upload, silentMs }: Standing,
  advise: Advise,
): Sentence[] {
  const { sentBytes, declaredBytes, nothingWritten, backedUp } = upload ?? {};
  if (nothingWritten)
    return [
      'The connection was ready, but no byte of the request had been written, since its body had given none.',
    ];
  const of = declaredBytes === undefined ? '' : ` of ${declaredBytes}`;
  const amount =
    sentBytes === undefined
      ? ''
      : `, after about ${Math.min(sentBytes, declaredBytes ?? Infinity)}${of} bytes`;
  if (silentMs === undefined || use === undefined) return [`The upload had not finished${amount}.`];
  if (isFlowing(silentMs, at - use.writtenAt)) {
    return [`The upload was still flowing${amount}.`, advise(allowLonger())];
  }
  if (silentMs < SHORTEST_STOP_MS) return [`The upload had not finished${amount}.`];
  const stood = `The upload had stood still for at least ${duration(silentMs)}${amount}`;
  if (backedUp === undefined) return [`${stood}.`];
  return [
    `${stood}: ${backedUp ? 'the server was not taking more' : 'its source had given nothing more'}.`,
  ];
}

function waiting(request: RequestFacts, standing: Standing, advise: Advise): Sentence[] {
  const { use } = request;
  const { at, response } = standing;
  if (use === undefined) return ['It had been sent, and no response headers had arrived.'];
  const since = `${duration(at - use.writtenAt)} after the request was written`;
  if (response?.begun)
    return [`The server had begun to answer, but its headers were not complete ${since}.`];
  const silent = `The server had not answered ${since}`;
  if (use.reused === false) return [`${silent}, on a new connection.`];
  if (use.idleMs === undefined) return [`${silent}.`];
  const idle = duration(use.idleMs);
  const seen = `${silent}, on a reused connection that had been idle for ${idle}.`;
  if (use.idleMs < NOTABLE_IDLE_MS || blockedShare(request, standing) > 0.5) return [seen];
  return [
    seen,
    'Either the server is slow, or a NAT or firewall dropped the idle connection without a word.',
    advise(tryNewConnection({ idle })),
  ];
}

function downloading(request: RequestFacts, standing: Standing, advise: Advise): Sentence[] {
  const { at, response, silentMs, unreadBytes } = standing;
  const { statusCode, respondedAt = at } = request;
  const { bodyBytes, declaredBytes } = response ?? {};
  const amount =
    bodyBytes === undefined
      ? ''
      : declaredBytes === undefined
        ? `, after ${count(bodyBytes, 'byte')} on the wire`
        : `, after ${bodyBytes} of ${count(declaredBytes, 'byte')}`;
  const body = `The body of the ${statusCode} response`;
  if (silentMs === undefined) return [`${body} had not ended${amount}.`];
  if (isFlowing(silentMs, at - respondedAt, unreadBytes > 0 ? 0 : standing.longestPauseMs)) {
    return [
      `${body} was still arriving${amount}, and the last came ${duration(silentMs)} before.`,
      advise(allowLonger()),
    ];
  }
  if (silentMs < SHORTEST_STOP_MS) return [`${body} had not ended${amount}.`];
  if (unreadBytes > 0 || (bodyBytes !== undefined && bodyBytes === declaredBytes)) {
    return [
      `${body} had gone unread for ${duration(silentMs)}${amount}, so the wait was not the server's.`,
      advise(readSooner()),
    ];
  }
  return [`${body} had stopped${amount}: nothing had arrived for ${duration(silentMs)}.`];
}

function inPhase(request: RequestFacts, standing: Standing, advise: Advise): Sentence[] {
  const afterWrite = (describe: typeof waiting): Sentence[] => {
    const [seen, ...rest] = describe(request, standing, advise);
    return [seen, spentBeforeWrite(request, standing), ...rest];
  };
  switch (standing.phase) {
    case undefined:
      return [];
    case 'dispatch':
      return ['It was never sent.'];
    case 'queue':
      return queued(request, standing);
    case 'upload':
      return afterWrite(uploading);
    case 'wait':
      return afterWrite(waiting);
    case 'body':
      return afterWrite(downloading);
    default:
      return dialling(request, standing);
  }
}

/** `late` is false where it is not known that the caller had wanted the request to go on. */
export function whereItStood(request: RequestFacts, standing: Standing, late: boolean): string {
  const advise: Advise = (advice) =>
    late ? advice : `If the abort was a timeout, this applies: ${advice}`;
  const share = blockedShare(request, standing);
  const blocked = `This process's event loop was blocked for at least ${duration(standing.blockedMs)} of that time`;
  if (share <= 0.5)
    return sentences(...inPhase(request, standing, advise), share > NOTABLE_SHARE && `${blocked}.`);
  // With the loop blocked for most of the time, a silence says nothing about the server.
  return sentences(
    `${blocked}, so ${authority(request.target)} may not be at fault.`,
    ...inPhase(request, standing, () => false),
    advise(unblockLoop()),
  );
}
