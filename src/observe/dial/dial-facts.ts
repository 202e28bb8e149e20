import { diagnoseDial } from '../../diagnose/dial';
import type { ConnectionFacts, DialFacts, DialPhase, TlsDetails } from '../../model/facts';
import { describeError, type ErrorFacts } from '../../support/errors';
import { sameEndpoint } from '../endpoints';
import type { DialStart } from './dials';
import { earlierAttempts } from './earlier-attempts';
import { timelineOfError, type SocketTimeline } from './socket-timeline';

export interface DialEnd {
  readonly endedAt: number;
  /** The socket or the error that the connector gave. */
  readonly outcome: unknown;
  readonly timeline?: SocketTimeline;
  readonly connection?: ConnectionFacts;
  /** Of a TLS socket that was laid over another, and so has no timeline. */
  readonly tls?: TlsDetails;
}

/** How ProxyAgent words a refusal; some versions publish the status nowhere else. */
const PROXY_REFUSAL = /^Proxy response \((\d{3})\)/;

function failureOf({ connection, outcome }: DialEnd): ErrorFacts | undefined {
  if (connection !== undefined) return undefined;
  const error = describeError(outcome);
  const calledOff =
    error.code === 'UND_ERR_INFO' ||
    (error.name === 'AbortError' && !PROXY_REFUSAL.test(error.message));
  return calledOff ? undefined : error;
}

/** The CONNECT, with the dial to the proxy before it and the handshake through it after. */
function tunnelPhases(start: DialStart, end: DialEnd, error: ErrorFacts | undefined): DialPhase[] {
  const { tunnel } = start;
  if (tunnel === undefined) return [];
  const phases = [...(tunnel.dial?.phases ?? [])];
  if (tunnel.dial !== undefined && tunnel.dial.connection === undefined) return phases;

  const refusal = PROXY_REFUSAL.exec(error?.message ?? '')?.[1];
  const statusCode = tunnel.statusCode ?? (refusal === undefined ? undefined : Number(refusal));
  const established = tunnel.outcome === 'completed' && refusal === undefined;
  const opened = established && (statusCode === undefined || statusCode < 300);
  const endedAt = tunnel.endedAt ?? end.endedAt;
  phases.push({
    kind: 'tunnel',
    proxy: tunnel.origin,
    startedAt: tunnel.use?.writtenAt ?? tunnel.dial?.endedAt ?? tunnel.createdAt,
    endedAt,
    statusCode,
    error: opened ? undefined : (tunnel.error ?? error),
  });
  if (opened && start.origin.scheme === 'https') {
    phases.push({ kind: 'tls', startedAt: endedAt, endedAt: end.endedAt, details: end.tls, error });
  }
  return phases;
}

/** The sockets that were tried before the last, oldest first. */
function earlierTimelines(start: DialStart, end: DialEnd): SocketTimeline[] {
  const reported = earlierAttempts(end.outcome).flatMap((error) => timelineOfError(error) ?? []);
  const first = start.timeline;
  // The first socket made after `beforeConnect` can be a bystander's, so it needs evidence.
  const firstIsOurs =
    first !== undefined &&
    (first.headedFor(start.origin) || sameEndpoint(first.local, end.connection?.local));
  const all = new Set(firstIsOurs ? [first, ...reported] : reported);
  if (end.timeline !== undefined) all.delete(end.timeline);
  return [...all];
}

export function assembleDial(start: DialStart, end: DialEnd, repeated: boolean): DialFacts {
  const { origin, tunnel } = start;
  const error = failureOf(end);
  const phasesOf = (timeline: SocketTimeline): DialPhase[] => timeline.phases(origin, end.endedAt);
  const last =
    tunnel === undefined
      ? (end.timeline?.phases(origin, end.endedAt) ?? [])
      : tunnelPhases(start, end, error);
  const dial: DialFacts = {
    origin,
    startedAt: start.startedAt,
    endedAt: end.endedAt,
    phases:
      tunnel === undefined ? [...earlierTimelines(start, end).flatMap(phasesOf), ...last] : last,
    connection: end.connection,
    error,
    failedPhases: error === undefined ? [] : last,
    unreachedProxy: tunnel?.dial?.error === undefined ? undefined : tunnel.origin,
    longestStallMs: start.longestStallMs,
    repeated,
  };
  dial.diagnosis = diagnoseDial(dial);
  return dial;
}
