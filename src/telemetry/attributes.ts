import type { Attributes } from '@opentelemetry/api';
import type { ConnectionFacts, Origin, PeekFailure } from '../model/facts';
import type { Diagnosis, Endpoint } from '../model/vocabulary';
import { previewBytes } from '../support/escape';
import { redactText, type Privacy } from '../support/redact';
import { ATTR } from './names';

export const seconds = (ms: number | undefined): number | undefined =>
  ms === undefined ? undefined : ms / 1000;

/** Samplers, metrics and other vendors' tracers would take a key without a value for a value. */
export function defined(attributes: Attributes): Attributes {
  const kept: Attributes = {};
  for (const key in attributes) if (attributes[key] !== undefined) kept[key] = attributes[key];
  return kept;
}

export function serverAttributes(origin: Origin): Attributes {
  if (origin.url === '') return {};
  return { [ATTR.serverAddress]: origin.host, [ATTR.serverPort]: origin.port };
}

const NETWORK_TYPES = { IPv4: 'ipv4', IPv6: 'ipv6' };

function shownAddress({ address }: Endpoint, privacy: Privacy): string | undefined {
  return privacy.recordAddresses ? address : undefined;
}

export function peerAttributes(peer: Endpoint, privacy: Privacy): Attributes {
  return {
    [ATTR.peerAddress]: shownAddress(peer, privacy),
    [ATTR.peerPort]: peer.port,
    [ATTR.networkType]: NETWORK_TYPES[peer.family],
  };
}

export function protocolVersion(connection: ConnectionFacts): string {
  return connection.http2 ? '2' : '1.1';
}

/** What stays the same for a connection's whole life. */
export function connectionAttributes(connection: ConnectionFacts, privacy: Privacy): Attributes {
  const local = privacy.recordAddresses ? connection.local : undefined;
  const { remote } = connection;
  return {
    [ATTR.connectionId]: connection.id,
    [ATTR.localAddress]: local?.address,
    [ATTR.localPort]: local?.port,
    [ATTR.peerAddress]:
      remote === undefined ? connection.socketPath : shownAddress(remote, privacy),
    [ATTR.peerPort]: remote?.port,
    [ATTR.networkType]: remote && NETWORK_TYPES[remote.family],
    [ATTR.transport]: connection.transport,
    [ATTR.protocolVersion]: protocolVersion(connection),
  };
}

export function diagnosisAttributes(
  diagnosis: Diagnosis | undefined,
  privacy: Privacy,
): Attributes {
  if (diagnosis === undefined) return {};
  return {
    [ATTR.diagnosisCode]: diagnosis.code,
    [ATTR.diagnosisMessage]: redactText(diagnosis.message, privacy),
  };
}

export function peekAttributes(failure: PeekFailure | undefined, privacy: Privacy): Attributes {
  if (failure === undefined) return {};
  const { stray } = failure;
  const limit = privacy.unsolicitedPreviewBytes;
  return {
    [ATTR.peekKind]: failure.kind,
    [ATTR.peekStatusCode]: failure.statusCode,
    [ATTR.peekBytes]: stray?.length,
    [ATTR.peekPreview]:
      stray && limit > 0 ? redactText(previewBytes(stray.head, limit), privacy) : undefined,
    ...diagnosisAttributes(failure.diagnosis, privacy),
  };
}
