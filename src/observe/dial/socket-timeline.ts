import { errorMonitor } from 'node:events';
import { isIP, type Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { DialPhase, Origin, TcpPhase, TlsDetails } from '../../model/facts';
import type { Endpoint } from '../../model/vocabulary';
import { describeError, findInCauses, isObject, type ErrorFacts } from '../../support/errors';
import { Listeners } from '../../support/listeners';
import { bareAddress, endpoint } from '../endpoints';

interface Attempt {
  readonly startedAt: number;
  readonly peer: Endpoint;
  endedAt?: number;
  error?: ErrorFacts;
  abandoned?: boolean;
}

const ABANDONED: ErrorFacts = {
  type: 'ETIMEDOUT',
  name: 'Error',
  code: 'ETIMEDOUT',
  message: 'no answer within autoSelectFamilyAttemptTimeout',
};

const bySocket = new WeakMap<object, SocketTimeline>();
const byError = new WeakMap<object, SocketTimeline>();

export function timelineOfSocket(socket: object): SocketTimeline | undefined {
  return bySocket.get(socket);
}

export function timelineOfError(error: unknown): SocketTimeline | undefined {
  return findInCauses(error, (link) => byError.get(link));
}

export function isTls(socket: object): socket is TLSSocket {
  return (socket as Partial<TLSSocket>).encrypted === true;
}

function distinguishedName(parts: object | undefined): string | undefined {
  if (parts === undefined) return undefined;
  const pairs = Object.entries(parts).flatMap(([key, values]) =>
    [values].flat().map((value) => `${key}=${String(value)}`),
  );
  return pairs.reverse().join(', ') || undefined;
}

export function tlsDetails(socket: TLSSocket): TlsDetails {
  // A resumed session can come without a certificate.
  const { subject, issuer, valid_to: validTo } = socket.getPeerCertificate() ?? {};
  const notAfter = new Date(validTo ?? NaN);
  return {
    version: socket.getProtocol()?.replace(/^TLSv/, ''),
    cipher: socket.getCipher()?.standardName,
    resumed: socket.isSessionReused(),
    nextProtocol: socket.alpnProtocol || undefined,
    subject: distinguishedName(subject),
    issuer: distinguishedName(issuer),
    notAfter: Number.isNaN(notAfter.getTime()) ? undefined : notAfter.toISOString(),
  };
}

/** When each step of one socket's setup happened. It listens until the setup ends, and no longer. */
export class SocketTimeline {
  local?: Endpoint;
  socketPath?: string;
  private readonly startedAt = performance.now();
  private readonly secure: boolean;
  private readonly listeners: Listeners;
  private lookup?: { name: string; endedAt: number; answers: string[]; error?: ErrorFacts };
  private readonly attempts: Attempt[] = [];
  private connectedAt?: number;
  private handshake?: { endedAt: number; details: TlsDetails };
  private failure?: { at: number; error?: ErrorFacts };

  constructor(
    socket: Socket,
    private onSettled: (() => void) | undefined,
  ) {
    bySocket.set(socket, this);
    this.secure = isTls(socket);
    this.listeners = new Listeners(socket)
      .on('lookup', (error: unknown, address: unknown, _family: unknown, name: string) => {
        this.lookup ??= { name, endedAt: performance.now(), answers: [] };
        if (error) this.lookup.error = describeError(error);
        else if (typeof address === 'string') this.lookup.answers.push(bareAddress(address));
      })
      .on('connectionAttempt', (address: unknown, port: unknown) => {
        const peer = endpoint(address, port);
        if (peer !== undefined) this.attempts.push({ startedAt: performance.now(), peer });
        else if (typeof address === 'string') this.socketPath = address;
      })
      .on('connectionAttemptFailed', (_ip: unknown, _port: unknown, _type: unknown, e: unknown) =>
        this.endAttempt({ error: describeError(e) }),
      )
      .on('connectionAttemptTimeout', () => this.endAttempt({ error: ABANDONED, abandoned: true }))
      .on('connect', () => this.connected(socket))
      .on('secureConnect', () => {
        this.handshake = { endedAt: performance.now(), details: tlsDetails(socket as TLSSocket) };
        this.stop();
      })
      .on(errorMonitor, (error: unknown) => {
        if (isObject(error)) byError.set(error, this);
        this.failure = { at: performance.now(), error: describeError(error) };
        this.stop();
      })
      .on('close', () => {
        this.failure = { at: performance.now() };
        this.stop();
      });
  }

  stop(): void {
    this.listeners.removeAll();
    this.onSettled?.();
    // The timeline lives as long as its socket, and this leads to the first request.
    this.onSettled = undefined;
  }

  /** Whether the socket was seen to head for this origin, and so is not a bystander's. */
  headedFor(origin: Origin): boolean {
    return this.attempts.length === 0
      ? this.lookup?.name === origin.host
      : this.attempts.some(({ peer }) => peer.port === origin.port);
  }

  headedAwayFrom(origin: Origin): boolean {
    return (this.attempts.length > 0 || this.lookup !== undefined) && !this.headedFor(origin);
  }

  /** A phase that had not ended is cut off at the socket's failure, or else at `now`. */
  phases(origin: Origin, now: number): DialPhase[] {
    const cut = { endedAt: this.failure?.at ?? now, error: this.failure?.error };
    const dns = this.dnsPhase(origin, cut);
    const phases: DialPhase[] = dns === undefined ? [] : [dns];
    if (dns?.error === undefined) phases.push(...this.tcpPhases(cut));
    if (this.secure && this.connectedAt !== undefined) {
      phases.push({ kind: 'tls', startedAt: this.connectedAt, ...(this.handshake ?? cut) });
    }
    return phases;
  }

  private dnsPhase(
    origin: Origin,
    cut: { endedAt: number; error?: ErrorFacts },
  ): DialPhase | undefined {
    const { lookup, startedAt } = this;
    if (lookup !== undefined) {
      // For an IP origin with a `servername`, undici answers the lookup itself.
      return lookup.answers[0] === origin.host ? undefined : { kind: 'dns', startedAt, ...lookup };
    }
    // Only a lookup keeps a socket from its first attempt for any length of time.
    const neverAnswered =
      this.attempts.length === 0 &&
      this.connectedAt === undefined &&
      this.socketPath === undefined &&
      isIP(origin.host) === 0 &&
      cut.error?.syscall === undefined;
    return neverAnswered
      ? { kind: 'dns', startedAt, name: origin.host, answers: [], ...cut }
      : undefined;
  }

  private tcpPhases(cut: { endedAt: number; error?: ErrorFacts }): TcpPhase[] {
    return this.attempts.map((attempt) =>
      attempt.endedAt === undefined
        ? { kind: 'tcp', ...attempt, ...cut }
        : { kind: 'tcp', ...attempt, endedAt: attempt.endedAt },
    );
  }

  private endAttempt(outcome: Partial<Attempt>): void {
    const attempt = this.attempts.at(-1);
    if (attempt === undefined || attempt.endedAt !== undefined) return;
    Object.assign(attempt, outcome, { endedAt: performance.now() });
  }

  private connected(socket: Socket): void {
    const peer = endpoint(socket.remoteAddress, socket.remotePort);
    this.local = endpoint(socket.localAddress, socket.localPort);
    if (peer && this.attempts.length === 0 && !socket.autoSelectFamilyAttemptedAddresses?.[1]) {
      // Before 20.12, Node reports no attempts. With one address, there is no doubt about it.
      this.attempts.push({ startedAt: this.lookup?.endedAt ?? this.startedAt, peer });
    }
    this.endAttempt({});
    this.connectedAt = performance.now();
    if (!this.secure) this.stop();
  }
}
