import {
  lengthOf,
  type DialFacts,
  type DialPhase,
  type TcpPhase,
  type TunnelPhase,
} from '../../model/facts';
import type { Diagnosis } from '../../model/vocabulary';
import { quote, type ErrorFacts } from '../../support/errors';
import { escapeText } from '../../support/escape';
import { authority, duration, hostAndPort } from '../../support/figures';
import { isConnectTimeout } from '../errors';

interface Failure {
  readonly dial: DialFacts;
  /** The error of the phase, which says more than the one that wraps it. */
  readonly error: ErrorFacts;
  readonly timedOut: boolean;
  readonly server: string;
  /** How long the failing phase took, or the dial where its phases went unseen. */
  readonly took: string;
}

function addressOf({ peer }: TcpPhase): string {
  return hostAndPort(peer.address, peer.port);
}

function dnsFailed({ dial, error, timedOut, took }: Failure, name?: string): Diagnosis {
  const host = escapeText(name ?? (dial.unreachedProxy ?? dial.origin).host);
  const message = timedOut
    ? `The lookup of ${host} had not answered after ${took}, when the dial timed out. Check the resolver; lookups also share libuv's thread pool (UV_THREADPOOL_SIZE) with file and crypto work.`
    : `The lookup of ${host} failed after ${took} (${quote(error)}). Check the name and the resolver's configuration.`;
  return { code: 'dns_failed', message };
}

function tcpRemedy(error: ErrorFacts): string {
  if (error.syscall === 'bind') return 'Check that localAddress is an address of this host.';
  switch (error.code) {
    case 'ECONNREFUSED':
    case 'ENOENT':
      return 'Check that the server is up and listens on that address.';
    case 'EADDRNOTAVAIL':
      return 'Either this host has no IPv6 address to connect from, or its local ports have run out.';
    case 'EMFILE':
    case 'ENFILE':
      return 'Raise the limit on open files, or cap the pool with `connections`.';
    default:
      return 'Check the route and the firewalls on the way.';
  }
}

function tcpFailed(failure: Failure, attempts: readonly TcpPhase[]): Diagnosis {
  const { error, timedOut, server, took } = failure;
  const abandoned = attempts.find((attempt) => attempt.abandoned);
  if (abandoned !== undefined) {
    return {
      code: 'address_abandoned',
      message: `Node gave up on ${addressOf(abandoned)} after ${duration(lengthOf(abandoned))} without an answer, and the last address of ${server} failed too (${quote(error)}). If the first is only slow, raise autoSelectFamilyAttemptTimeout.`,
    };
  }
  // A bind to a foreign address, and IPv6 on a host without it, give the same code.
  if (error.code === 'EADDRNOTAVAIL' && error.syscall !== 'bind' && !error.address?.includes(':')) {
    return {
      code: 'ports_exhausted',
      message: `The system had no local address and port free for a connection to ${server} (EADDRNOTAVAIL). Share one Agent with keep-alive and cap its \`connections\`, or widen the range of ephemeral ports.`,
    };
  }
  const tried = attempts.length > 1 ? ` on all ${attempts.length} addresses` : '';
  const message = timedOut
    ? `${server} had not accepted the TCP connection after ${took}, when the dial timed out. Check for a firewall that drops packets and for a full accept backlog.`
    : `Connecting to ${server} failed${tried} after ${took} (${quote(error)}). ${tcpRemedy(error)}`;
  return { code: 'tcp_failed', message };
}

function tunnelFailed({ error, server, took }: Failure, tunnel: TunnelPhase): Diagnosis {
  const proxy = `The proxy ${authority(tunnel.proxy)}`;
  const remedy =
    tunnel.statusCode === 407
      ? "Check the proxy credentials (ProxyAgent's `token`, or those in the proxy's URL)."
      : 'Check that the proxy allows that host and port, and can reach it.';
  const outcome =
    tunnel.statusCode === undefined
      ? `gave no answer to the CONNECT for ${server} in ${took} (${quote(error)})`
      : `answered the CONNECT for ${server} with ${tunnel.statusCode} after ${took}`;
  return { code: 'tunnel_failed', message: `${proxy} ${outcome}. ${remedy}` };
}

function tlsRemedy({ code = '' }: ErrorFacts): string {
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID' || code === 'UND_ERR_PRX_TLS') {
    return 'Use a name that the certificate covers, or set `servername`.';
  }
  if (code === 'CERT_HAS_EXPIRED' || code === 'CERT_NOT_YET_VALID') {
    return "Renew the certificate, or check this host's clock.";
  }
  if (/SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY)/.test(code)) {
    return "Trust its issuer with NODE_EXTRA_CA_CERTS or the connector's `ca`, and have the server send its whole chain.";
  }
  return 'Check that the port speaks TLS, and that both sides share a version and a cipher.';
}

function tlsFailed({ error, timedOut, server, took }: Failure): Diagnosis {
  const message = timedOut
    ? `${server} accepted the connection but had not finished the TLS handshake after ${took}, when the dial timed out. Check that the port speaks TLS and that the server is not overloaded.`
    : `The TLS handshake with ${server} failed after ${took} (${quote(error)}). ${tlsRemedy(error)}`;
  return { code: 'tls_failed', message };
}

/** Without the socket's events, the system call that failed still names the phase. */
function phaseFromError({ syscall }: ErrorFacts): DialPhase['kind'] | undefined {
  if (syscall === 'getaddrinfo') return 'dns';
  return syscall === 'connect' || syscall === 'bind' ? 'tcp' : undefined;
}

export function diagnoseDial(dial: DialFacts): Diagnosis | undefined {
  if (dial.error === undefined) return undefined;
  const last = dial.failedPhases.at(-1);
  const phase = last?.error === undefined ? undefined : last;
  const error = phase?.error ?? dial.error;
  const attempts = dial.failedPhases.filter((each) => each.kind === 'tcp');
  const proxy = dial.unreachedProxy;
  const failure: Failure = {
    dial,
    error,
    timedOut: isConnectTimeout(error),
    server: proxy === undefined ? authority(dial.origin) : `${authority(proxy)} (the proxy)`,
    took: duration(lengthOf(phase ?? dial)),
  };

  const ranOutOfTime =
    failure.timedOut || (phase?.kind === 'tcp' && attempts.some((each) => each.abandoned));
  if (ranOutOfTime && dial.longestStallMs > lengthOf(dial) / 2) {
    return {
      code: 'event_loop_stalled',
      message: `The dial to ${failure.server} timed out after ${duration(lengthOf(dial))}, and this process's event loop was blocked for ${duration(dial.longestStallMs)} of that, so the peer may not be at fault. Move the blocking work off the main thread.`,
    };
  }
  if (phase?.kind === 'tunnel') return tunnelFailed(failure, phase);
  switch (phase?.kind ?? phaseFromError(error)) {
    case 'dns':
      return dnsFailed(failure, phase?.kind === 'dns' ? phase.name : undefined);
    case 'tcp':
      return tcpFailed(failure, attempts);
    case 'tls':
      return tlsFailed(failure);
    default:
      return undefined;
  }
}
