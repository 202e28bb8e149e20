// Puts together the facts of a dial that has ended.
import { diagnoseDial } from '../../diagnose/dial';
import { isTlsError } from '../../diagnose/dial/tls';
import type { ProxyFacts, SocketLoad } from '../../model/circumstances';
import type {
  ConnectionFacts,
  DialFacts,
  DialPhase,
  Origin,
  RequestFacts,
  TlsDetails,
} from '../../model/facts';
import { describeError, type ErrorFacts } from '../../support/errors';
import { sameConnection } from '../endpoints';
import type { Dispatch } from '../undici/dispatch';
import { flatHeaders, headerValues } from '../undici/headers';
import { socksProxyOf } from '../undici/private-fields';
import { earlierAttempts } from './earlier-attempts';
import { processFacts } from './process-facts';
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

/** The request that a dial is for, which knows whether it goes through a proxy. */
export interface RoutedRequest {
  readonly facts: Pick<RequestFacts, 'target'>;
  readonly origin: Origin;
  /** Where its connection goes, by the caller's name for it. */
  readonly server: Origin;
  readonly dispatch: Dispatch | undefined;
}

/** What was noted while the dial ran. */
export interface DialRecord {
  readonly origin: Origin;
  readonly startedAt: number;
  readonly timeline: SocketTimeline | undefined;
  readonly tunnel: TunnelRequest | undefined;
  readonly requester: RoutedRequest | undefined;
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
  /** Only for a dial that failed. */
  readonly load?: SocketLoad;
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

/** The dial to a SOCKS proxy and, if that went well, the step after it that failed. */
function socksPhases(
  record: DialRecord,
  end: DialEnd,
  proxy: Origin,
  error: ErrorFacts,
): DialPhase[] {
  const timeline = end.timeline ?? record.timeline;
  const phases = timeline?.phases(proxy, end.endedAt) ?? [];
  const last = phases.at(-1);
  if (last?.error !== undefined || last === undefined || isTlsError(error)) return phases;
  return [
    ...phases,
    { kind: 'tunnel', proxy, startedAt: last.endedAt, endedAt: end.endedAt, error },
  ];
}

export function proxyOf({ origin, tunnel, requester }: DialRecord): ProxyFacts | undefined {
  if (tunnel !== undefined) return { kind: 'tunnel', origin: tunnel.origin };
  const socks = socksProxyOf(requester?.dispatch);
  if (socks !== undefined) return { kind: 'socks', origin: socks };
  if (requester === undefined) return undefined;
  // undici 6 gives a forwarded request the target's origin, and later versions the proxy's.
  const forwards =
    requester.origin.url !== origin.url || requester.facts.target.url !== requester.server.url;
  return forwards ? { kind: 'forward', origin } : undefined;
}

/** The sockets that were tried before the last, oldest first. */
function earlierTimelines(record: DialRecord, end: DialEnd): SocketTimeline[] {
  const attempts = earlierAttempts(end.outcome);
  const first = record.timeline;
  // This is the stock connector's dial, with its one socket.
  if (first === end.timeline && attempts.length === 0) return [];
  const reported = attempts.flatMap((error) => timelineOfError(error) ?? []);
  // The first socket made after `beforeConnect` can be another library's, so it needs evidence.
  const firstIsOurs =
    first !== undefined &&
    (first.headedFor(record.origin) || sameConnection(first, end.connection));
  const all = new Set(firstIsOurs ? [first, ...reported] : reported);
  if (end.timeline !== undefined) all.delete(end.timeline);
  return [...all];
}

/** The phases of the socket with which the dial ended. */
function lastPhases(
  record: DialRecord,
  end: DialEnd,
  proxy: ProxyFacts | undefined,
  error: ErrorFacts | undefined,
): DialPhase[] {
  if (record.tunnel !== undefined) return tunnelPhases(record, end, error);
  if (proxy?.kind === 'socks' && error) return socksPhases(record, end, proxy.origin, error);
  return end.timeline?.phases(record.origin, end.endedAt) ?? [];
}

function failedBefore(proxy: ProxyFacts, record: DialRecord, phases: DialPhase[]): boolean {
  if (proxy.kind === 'tunnel') return record.tunnel?.lastDial?.error !== undefined;
  const last = phases.at(-1);
  return proxy.kind === 'forward' || (last?.kind !== 'tunnel' && last?.error !== undefined);
}

function otherHostOf({ requester }: DialRecord, target: Origin): string | undefined {
  const options = requester?.dispatch?.options;
  if (options === undefined || options.servername) return undefined;
  const name = headerValues(flatHeaders(options.headers), 'host')?.[0]?.replace(/:\d+$/, '');
  return name?.toLowerCase().replace(/^\[|\]$/g, '') === target.host ? undefined : name;
}

export function assembleDial(record: DialRecord, end: DialEnd, repeated: boolean): DialFacts {
  const { origin } = record;
  const error = failureOf(end);
  const proxy = error && proxyOf(record);
  const phasesOf = (timeline: SocketTimeline): DialPhase[] => timeline.phases(origin, end.endedAt);
  const last = lastPhases(record, end, proxy, error);
  const oneSocket = record.tunnel !== undefined || proxy?.kind === 'socks';
  const dial: DialFacts = {
    origin,
    startedAt: record.startedAt,
    endedAt: end.endedAt,
    phases: oneSocket ? last : [...earlierTimelines(record, end).flatMap(phasesOf), ...last],
    connection: end.connection,
    error,
    failedPhases: error === undefined ? [] : last,
    unreachedProxy: proxy && failedBefore(proxy, record, last) ? proxy.origin : undefined,
    longestStallMs: record.longestStallMs,
    repeated,
  };
  if (error !== undefined) {
    const target = record.requester?.facts.target ?? origin;
    const process = processFacts(target);
    dial.diagnosis = diagnoseDial(dial, {
      target,
      proxy,
      process,
      load: end.load,
      otherHost: otherHostOf(record, target),
    });
  }
  return dial;
}
