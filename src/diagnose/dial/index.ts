// Finds the phase in which a dial failed, and with whom. The file for that phase says why.
import type { DialCircumstances } from '../../model/circumstances';
import { lengthOf, type DialFacts, type DialPhase } from '../../model/facts';
import type { Diagnosis } from '../../model/vocabulary';
import type { ErrorFacts } from '../../support/errors';
import { escapeText } from '../../support/escape';
import { authority, duration, hostAndPort } from '../../support/figures';
import { unblockEventLoop } from '../common-remedies';
import { isConnectTimeout } from '../errors';
import { diagnosis } from '../remedy';
import { dnsFailed } from './dns';
import { AGENT_OPTIONS, PROXY_OPTIONS, TUNNEL_OPTIONS, type DialFailure } from './failure';
import { socksFailed, tunnelFailed } from './proxy';
import { tcpFailed } from './tcp';
import { isTlsError, tlsFailed } from './tls';

type Party = Pick<DialFailure, 'party' | 'host' | 'peer' | 'options'>;

/** Without the socket's events, the error can still name the phase. */
function phaseFromError(error: ErrorFacts): DialPhase['kind'] | undefined {
  const { syscall, code } = error;
  if (syscall === 'getaddrinfo' || code === 'ERR_INVALID_IP_ADDRESS') return 'dns';
  if (syscall === 'connect' || syscall === 'bind') return 'tcp';
  if (error.message.startsWith('SOCKS5 ') || code?.startsWith('UND_ERR_SOCKS5')) return 'tunnel';
  return isTlsError(error) ? 'tls' : undefined;
}

function partyOf(dial: DialFacts, { proxy, target }: DialCircumstances, error: ErrorFacts): Party {
  if (proxy !== undefined) {
    const { host } = proxy.origin;
    const name = authority(proxy.origin);
    return dial.unreachedProxy === undefined
      ? {
          party: 'server',
          host: target.host,
          peer: `${authority(target)} (through the proxy ${name})`,
          options: TUNNEL_OPTIONS,
        }
      : { party: 'proxy', host, peer: `${name} (the proxy)`, options: PROXY_OPTIONS };
  }
  const lookup = dial.failedPhases.find((phase) => phase.kind === 'dns');
  const tried = dial.failedPhases.find((phase) => phase.kind === 'tcp')?.peer;
  const host = lookup?.name ?? error.hostname ?? tried?.address ?? target.host;
  const port = tried?.port ?? error.port ?? target.port;
  const options = AGENT_OPTIONS;
  // A connector or an interceptor that resolves the name by itself still dials the server.
  if (port === target.port && (host === target.host || host === tried?.address)) {
    return { party: 'server', host: target.host, peer: authority(target), options };
  }
  const peer = `${hostAndPort(escapeText(host), port)} (which the connector dials for ${authority(target)})`;
  return { party: 'other', host, peer, options };
}

export function diagnoseDial(dial: DialFacts, known: DialCircumstances): Diagnosis | undefined {
  if (dial.error === undefined) return undefined;
  const last = dial.failedPhases.at(-1);
  const phase = last?.error === undefined ? undefined : last;
  const error = phase?.error ?? dial.error;
  const attempts = dial.failedPhases.filter((each) => each.kind === 'tcp');
  const failure: DialFailure = {
    ...known,
    ...partyOf(dial, known, error),
    dial,
    error,
    timedOut: isConnectTimeout(error),
    took: duration(lengthOf(phase ?? dial)),
  };

  const ranOutOfTime =
    failure.timedOut || (phase?.kind === 'tcp' && attempts.some((each) => each.abandoned));
  if (ranOutOfTime && dial.longestStallMs > lengthOf(dial) / 2) {
    return diagnosis(
      'event_loop_stalled',
      `The dial to ${failure.peer} timed out after ${duration(lengthOf(dial))}, and this process's event loop was blocked for ${duration(dial.longestStallMs)} of that, so the peer may not be at fault.`,
      unblockEventLoop(),
    );
  }
  switch (phase?.kind ?? phaseFromError(error)) {
    case 'dns':
      return dnsFailed(failure);
    case 'tcp':
      return tcpFailed(failure, attempts);
    case 'tunnel':
      return phase?.kind === 'tunnel' && known.proxy?.kind !== 'socks'
        ? tunnelFailed(failure, phase.proxy, phase.statusCode)
        : socksFailed(failure);
    case 'tls':
      return tlsFailed(failure, phase?.kind === 'tls' ? phase.details : undefined);
    default:
      return undefined;
  }
}
