// Puts together the facts of a dial that has ended.
import { diagnoseDial } from '../../diagnose/dial';
import type {
  ConnectionFacts,
  DialFacts,
  DialPhase,
  Origin,
  RequestFacts,
  TlsDetails,
} from '../../model/facts';
import { describeError, type ErrorFacts } from '../../support/errors';
import { sameEndpoint } from '../endpoints';
import { earlierAttempts } from './earlier-attempts';
import { timelineOfError, type SocketTimeline } from './socket-timeline';

/** The CONNECT that a dial sent to a proxy. */
export interface TunnelRequest {
  readonly facts: RequestFacts;
  readonly origin: Origin;
  readonly createdAt: number;
  readonly ended: boolean;
  /** The dial to the proxy. */
  readonly lastDial: DialFacts | undefined;
}

/** What was noted while the dial ran. */
export interface DialRecord {
  readonly origin: Origin;
  readonly startedAt: number;
  readonly timeline: SocketTimeline | undefined;
  readonly tunnel: TunnelRequest | undefined;
  readonly longestStallMs: number;
}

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
function tunnelPhases(
  record: DialRecord,
  end: DialEnd,
  error: ErrorFacts | undefined,
): DialPhase[] {
  const { tunnel } = record;
  if (tunnel === undefined) return [];
  const phases = [...(tunnel.lastDial?.phases ?? [])];
  if (tunnel.lastDial !== undefined && tunnel.lastDial.connection === undefined) return phases;

  const refusal = PROXY_REFUSAL.exec(error?.message ?? '')?.[1];
  const statusCode =
    tunnel.facts.statusCode ?? (refusal === undefined ? undefined : Number(refusal));
  const established = tunnel.facts.outcome === 'completed' && refusal === undefined;
  const opened = established && (statusCode === undefined || statusCode < 300);
  const endedAt = tunnel.facts.endedAt ?? end.endedAt;
  phases.push({
    kind: 'tunnel',
    proxy: tunnel.origin,
    startedAt: tunnel.facts.use?.writtenAt ?? tunnel.lastDial?.endedAt ?? tunnel.createdAt,
    endedAt,
    statusCode,
    error: opened ? undefined : (tunnel.facts.error ?? error),
  });
  if (opened && record.origin.scheme === 'https') {
    phases.push({ kind: 'tls', startedAt: endedAt, endedAt: end.endedAt, details: end.tls, error });
  }
  return phases;
}

/** The sockets that were tried before the last, oldest first. */
function earlierTimelines(record: DialRecord, end: DialEnd): SocketTimeline[] {
  const reported = earlierAttempts(end.outcome).flatMap((error) => timelineOfError(error) ?? []);
  const first = record.timeline;
  // The first socket made after `beforeConnect` can be another library's, so it needs evidence.
  const firstIsOurs =
    first !== undefined &&
    (first.headedFor(record.origin) || sameEndpoint(first.local, end.connection?.local));
  const all = new Set(firstIsOurs ? [first, ...reported] : reported);
  if (end.timeline !== undefined) all.delete(end.timeline);
  return [...all];
}

export function assembleDial(record: DialRecord, end: DialEnd, repeated: boolean): DialFacts {
  const { origin, tunnel } = record;
  const error = failureOf(end);
  const phasesOf = (timeline: SocketTimeline): DialPhase[] => timeline.phases(origin, end.endedAt);
  const last =
    tunnel === undefined
      ? (end.timeline?.phases(origin, end.endedAt) ?? [])
      : tunnelPhases(record, end, error);
  const dial: DialFacts = {
    origin,
    startedAt: record.startedAt,
    endedAt: end.endedAt,
    phases:
      tunnel === undefined ? [...earlierTimelines(record, end).flatMap(phasesOf), ...last] : last,
    connection: end.connection,
    error,
    failedPhases: error === undefined ? [] : last,
    unreachedProxy: tunnel?.lastDial?.error === undefined ? undefined : tunnel.origin,
    longestStallMs: record.longestStallMs,
    repeated,
  };
  dial.diagnosis = diagnoseDial(dial);
  return dial;
}
