// No address accepted the connection.
import { lengthOf, type TcpPhase } from '../../model/facts';
import type { Diagnosis } from '../../model/vocabulary';
import { quote } from '../../support/errors';
import { duration, hostAndPort } from '../../support/figures';
import { raiseConnectTimeout } from '../common-remedies';
import { diagnosis, remedy, sentences, type Sentence } from '../remedy';
import { isAddress, isLoopback, type DialFailure } from './failure';
import { capConnections, isOutOfFiles, MANY_SOCKETS, outOfFiles, portsExhausted } from './limits';
import { needlessProxy, unusedProxy } from './proxy';

const ADDRESSES_SHOWN = 4;

const startListener = remedy(
  'start-listener',
  'Start the {party} there, or correct the address in its URL.',
);
const leaveContainer = remedy(
  'leave-container',
  "If the {party} runs outside it, use its container's or its host's name in the URL.",
);
const useOtherLoopback = remedy(
  'use-other-loopback',
  'If it listens on {family} only, use {address} in the URL.',
);
const useIpv4 = remedy(
  'use-ipv4',
  'If the name also has an IPv4 address, set `family: 4` in {options}.',
);
const raiseAttemptTimeout = remedy(
  'raise-attempt-timeout',
  'If that address is only slow, raise autoSelectFamilyAttemptTimeout in {options}, or with net.setDefaultAutoSelectFamilyAttemptTimeout().',
);
const correctLocalAddress = remedy(
  'correct-local-address',
  'Set localAddress to an address of this host, or leave it out.',
);
const correctSocketPath = remedy(
  'correct-socket-path',
  'Start the server there, or correct socketPath.',
);

const NO_ROUTE = 'This host has no route to that network.';
const NO_HOST =
  'No machine answers at that address, or a router or a firewall rejected the connection.';
const FORBIDDEN = 'This host itself forbade the connection, as a local firewall or a sandbox does.';

/** The codes that say what happened and not what to change. */
const MEANINGS: Record<string, string | undefined> = {
  ENETUNREACH: NO_ROUTE,
  ENETDOWN: NO_ROUTE,
  EHOSTUNREACH: NO_HOST,
  EHOSTDOWN: NO_HOST,
  EACCES: FORBIDDEN,
  EPERM: FORBIDDEN,
  ERR_ACCESS_DENIED: "Node's permission model forbade the connection.",
  ECONNRESET: 'The peer, or something on the way, reset the connection as it opened.',
  ECONNABORTED: 'This host aborted the connection as it opened.',
  EADDRNOTAVAIL:
    'Either this host has no IPv6 address to connect from, or its local ports have run out.',
  EAFNOSUPPORT: 'This host does not support that address family.',
  EINVAL:
    'The system cannot use that address, as with a link-local one or a localAddress of the other family.',
  ENOBUFS: 'This host has run out of socket buffers or local ports.',
};

const SOCKET_PATH_MEANINGS: Record<string, string | undefined> = {
  ENOENT: sentences('There is no socket at that path.', correctSocketPath()),
  ECONNREFUSED: sentences('That file exists, but nothing listens on it.', correctSocketPath()),
  EACCES: "This process's user may not open that socket.",
  EAGAIN: "The server's queue of connections to accept is full.",
};

function addressOf({ peer }: TcpPhase): string {
  return `${hostAndPort(peer.address, peer.port)} over ${peer.family}`;
}

/** The addresses tried, each with its own error where they differ. */
function whereTried({ peer, host }: DialFailure, attempts: readonly TcpPhase[]): string {
  const [first] = attempts;
  if (first === undefined) return peer;
  if (attempts.length === 1 && first.peer.address === host)
    return `${peer} over ${first.peer.family}`;
  const differ = attempts.some((each) => each.error?.type !== first.error?.type);
  const shown = attempts
    .slice(0, ADDRESSES_SHOWN)
    .map((each) => (differ ? `${addressOf(each)}: ${each.error?.type}` : addressOf(each)));
  return `${peer} (${shown.join(', ')}${attempts.length > ADDRESSES_SHOWN ? ', ...' : ''})`;
}

function otherFamily(failure: DialFailure, attempts: readonly TcpPhase[]): Sentence {
  const { host, options } = failure;
  const families = new Set(attempts.map(({ peer }) => peer.family));
  if (families.size !== 1) return undefined;
  if (host === 'localhost') {
    return families.has('IPv6')
      ? useOtherLoopback({ family: 'IPv4', address: '127.0.0.1' })
      : useOtherLoopback({ family: 'IPv6', address: '[::1]' });
  }
  return families.has('IPv6') && !isAddress(host) && `Only IPv6 was tried. ${useIpv4({ options })}`;
}

function refused(failure: DialFailure, attempts: readonly TcpPhase[]): string {
  const { host, process } = failure;
  const party = failure.party === 'proxy' ? 'proxy' : 'server';
  if (isLoopback(host)) {
    return sentences(
      'Nothing listens there.',
      startListener({ party }),
      otherFamily(failure, attempts),
      process.inContainer &&
        `This process runs in a container, where ${host} is the container itself. ${leaveContainer({ party })}`,
    );
  }
  if (attempts.some(({ peer }) => peer.address === '0.0.0.0' || peer.address === '::')) {
    return 'The name resolved to the unspecified address, which is how DNS filters block a name.';
  }
  return sentences(
    'Nothing listens there, or a firewall rejected the connection.',
    startListener({ party }),
    otherFamily(failure, attempts),
    unusedProxy(failure),
  );
}

function unanswered(failure: DialFailure, attempts: readonly TcpPhase[]): string {
  const { load, options } = failure;
  const burst = load !== undefined && load.dialsToOrigin >= MANY_SOCKETS;
  const otherWay = unusedProxy(failure) || otherFamily(failure, attempts);
  if (otherWay) return otherWay;
  return sentences(
    "Either packets are dropped on the way, which happens every time, or the peer's accept queue is full, which comes and goes with load.",
    burst
      ? `${load.dialsToOrigin} dials to it were under way in that time. ${capConnections()}`
      : raiseConnectTimeout({ options }),
  );
}

function explain(failure: DialFailure, attempts: readonly TcpPhase[]): Sentence {
  const { error } = failure;
  const { code = '', address } = error;
  if (isOutOfFiles(error)) return outOfFiles(failure);
  if (error.syscall === 'bind') {
    return code === 'EADDRINUSE' ? 'That local port is in use.' : correctLocalAddress();
  }
  if (address !== undefined && error.port === undefined && !isAddress(address)) {
    return SOCKET_PATH_MEANINGS[code];
  }
  // An address that this host cannot reach says less than one that answered with a refusal.
  if (code === 'ECONNREFUSED' || attempts.some((each) => each.error?.code === 'ECONNREFUSED')) {
    return refused(failure, attempts);
  }
  const meaning = MEANINGS[code];
  return meaning && sentences(meaning, otherFamily(failure, attempts), unusedProxy(failure));
}

export function tcpFailed(failure: DialFailure, attempts: readonly TcpPhase[]): Diagnosis {
  const { error, timedOut, took, options } = failure;
  const abandoned = attempts.find((attempt) => attempt.abandoned);
  const last = attempts.at(-1);
  if (abandoned !== undefined && last !== undefined) {
    return diagnosis(
      'address_abandoned',
      `Node gave up on ${addressOf(abandoned)} after ${duration(lengthOf(abandoned))} without an answer, and the last address of ${failure.peer}, ${addressOf(last)}, ${timedOut ? `gave none in ${took} either` : `failed too (${quote(error)})`}.`,
      unusedProxy(failure),
      raiseAttemptTimeout({ options }),
      'If it never answers, its packets are dropped on the way.',
    );
  }
  const peer = whereTried(failure, attempts);
  // A bind to a foreign address, and IPv6 on a host without it, give the same code.
  const noPort = error.code === 'EADDRNOTAVAIL' && !error.address?.includes(':');
  // Windows has a code of its own for it.
  if ((noPort || error.code === 'EADDRINUSE') && error.syscall !== 'bind') {
    return portsExhausted(failure, peer);
  }
  const all = attempts.length > 1 ? ` on all ${attempts.length} addresses` : '';
  return diagnosis(
    'tcp_failed',
    timedOut
      ? `${peer} had not accepted the TCP connection after ${took}, when the dial timed out.`
      : `Connecting to ${peer} failed${all} after ${took} (${quote(error)}).`,
    timedOut ? unanswered(failure, attempts) : explain(failure, attempts),
    needlessProxy(failure),
  );
}
