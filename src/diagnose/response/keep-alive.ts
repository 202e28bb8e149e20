// The keep-alive race: the peer closes an idle connection just as a request is written on it.
import type { ConnectionUse } from '../../model/facts';
import type { Diagnosis } from '../../model/vocabulary';
import { count, duration, roundDown } from '../../support/figures';
import { retryIfSafe, unblockEventLoop } from '../common-remedies';
import { diagnosis, remedy, sentences, type Sentence } from '../remedy';
import type { RequestFailure } from './failure';

/** No timer can close a connection that is reused as soon as this. */
const SHORTEST_IDLE_MS = 20;
/** A shorter idle time is not taken for a timeout unless earlier closes have shown one. */
const SHORTEST_UNSEEN_TIMEOUT_MS = 250;
/** A timer that is later than this did not get its turn. */
const NOTABLE_BLOCK_MS = 100;
/** Closes count as one timeout where their idle times are within this share of each other. */
const SPREAD = 0.25;

const lowerTimeout = remedy(
  'lower-keep-alive-timeout',
  'To close idle connections first, set keepAliveTimeout to {ms} on the Agent.',
);
const lowerMaxTimeout = remedy(
  'lower-keep-alive-max-timeout',
  'To close idle connections first, set keepAliveMaxTimeout to {ms} on the Agent: given a hint, undici ignores keepAliveTimeout.',
);
const stopReusing = remedy(
  'stop-reusing',
  'If it closes after its responses without saying so, set `pipelining: 0` on the Agent, which turns keep-alive off.',
);

interface IdleTimeout {
  readonly ms: number;
  readonly closes: number;
}

/** A restart closes connections of every age, so only a majority that agrees shows a timeout. */
export function observedTimeout(idleCloses: readonly number[]): IdleTimeout | undefined {
  const median = idleCloses.toSorted((a, b) => a - b)[(idleCloses.length - 1) >> 1];
  if (median === undefined) return undefined;
  const closes = idleCloses.filter((ms) => Math.abs(ms - median) <= median * SPREAD).length;
  return closes > idleCloses.length / 2 ? { ms: median, closes } : undefined;
}

export function describeTimeout({ ms, closes }: IdleTimeout): string {
  return `It has closed ${count(closes, 'idle connection')} before, after about ${duration(ms)}.`;
}

/** The setting that makes undici close well before `limitMs`. */
export function shortenKeepAlive(
  { request, keepAlive }: RequestFailure,
  limitMs: number,
): Sentence {
  const connection = request.use?.connection;
  // Before version 8, undici keeps an idle HTTP/2 connection for good.
  if (connection?.http2 && !keepAlive.closesIdleHttp2) return undefined;
  const ms = roundDown(limitMs / 2);
  const hinted = connection?.lastResponse?.keepAliveSeconds !== undefined;
  return hinted ? lowerMaxTimeout({ ms }) : lowerTimeout({ ms });
}

/** While the event loop is blocked, undici can neither run its timer nor read the peer's close. */
function blockedWhileIdle({ request, keepAlive }: RequestFailure, idleMs: number): Sentence {
  const { timerMs = Infinity } = keepAlive;
  const busyMs = request.use?.busyMs ?? 0;
  const overdue = idleMs - timerMs > NOTABLE_BLOCK_MS;
  if (busyMs < NOTABLE_BLOCK_MS || !(overdue || busyMs > idleMs / 2)) return undefined;
  return sentences(
    `This process's event loop was blocked or busy for ${duration(Math.min(busyMs, idleMs))} of that idle time. While it is blocked no timer runs and no close is read, so keep-alive settings do not help.`,
    unblockEventLoop(),
  );
}

function explain(failure: RequestFailure, idleMs: number | undefined): Sentence[] {
  const timeout = observedTimeout(failure.keepAlive.idleCloses);
  const earlier = timeout && describeTimeout(timeout);
  if (idleMs === undefined) return [earlier, timeout && shortenKeepAlive(failure, timeout.ms)];
  const blocked = blockedWhileIdle(failure, idleMs);
  if (timeout !== undefined && idleMs >= timeout.ms / 2) {
    const limitMs = Math.min(idleMs, timeout.ms);
    const setting = limitMs < SHORTEST_IDLE_MS ? stopReusing() : shortenKeepAlive(failure, limitMs);
    return [earlier, blocked || setting];
  }
  const either =
    'Either it was closing the idle connection anyway, or it failed on this very request, which then fails on a new connection too.';
  if (idleMs >= SHORTEST_UNSEEN_TIMEOUT_MS) {
    return [either, blocked || shortenKeepAlive(failure, idleMs)];
  }
  const promised = failure.request.use?.connection.lastResponse?.keepAliveSeconds !== undefined;
  return promised
    ? [
        'That is too soon for its idle timeout. Either it was closing the connection for another reason, such as a restart, or it failed on this very request, which then fails on a new connection too.',
      ]
    : [either, stopReusing()];
}

export function staleConnection(
  failure: RequestFailure,
  use: ConnectionUse,
  closed: string,
): Diagnosis {
  const which = use.index === undefined ? 'a later request' : `request ${use.index}`;
  const idle = use.idleMs === undefined ? '' : `, which had been idle for ${duration(use.idleMs)}`;
  const seconds = use.connection.lastResponse?.keepAliveSeconds;
  const hint = seconds === undefined ? '' : `; the server's Keep-Alive hint was ${seconds} s`;
  return diagnosis(
    'stale_connection',
    `${closed}, with no byte of a response.`,
    `This was ${which} on the connection${idle}${hint}.`,
    ...explain(failure, use.idleMs),
    retryIfSafe(),
  );
}
