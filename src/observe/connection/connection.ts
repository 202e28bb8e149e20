import { errorMonitor, type EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { closeReason, endedInFault } from '../../diagnose/close-reason';
import { isGoaway, isReset } from '../../diagnose/errors';
import {
  classifyStray,
  peekFailureAtClose,
  readStatusLine,
  type StrayEvidence,
} from '../../diagnose/peek-failure';
import type {
  ConnectionFacts,
  ConnectionUse,
  PeekFailure,
  ResponseProgress,
  StrayBytes,
} from '../../model/facts';
import type { CloseReason } from '../../model/vocabulary';
import { describeError } from '../../support/errors';
import { guarded, notify } from '../../support/faults';
import { Listeners } from '../../support/listeners';
import type { DialStart } from '../dial/dials';
import { observers } from '../observers';
import type { OriginState } from '../origins';
import type { TrackedRequest } from '../request/tracked-request';
import type { Http2Stream } from '../undici/http2-streams';
import { identify, park } from './connection-identity';
import { ResponseFraming, strayIn } from './response-framing';
import { readResponseTerms } from './response-terms';

export interface ConnectionEvents {
  failed(error: unknown): void;
  /** Before undici hears of it, and before the observers do. */
  closing(): void;
  /** Some versions of undici publish nothing at the end of an upgrade. */
  upgraded(request: TrackedRequest, statusCode: number | undefined): void;
}

/** Follows one socket from the moment undici has it until it closes or is handed on. */
export class ConnectionWatch {
  readonly facts: ConnectionFacts;
  /** The dial that made it, until a request is written. */
  dialStart: DialStart | undefined;
  client: object | undefined;
  dispatcherId = 0;
  private readonly active: TrackedRequest[] = [];
  private readonly listeners: Listeners;
  private clientListeners: Listeners | undefined;
  private sessionListeners: Listeners | undefined;
  private readonly framing: ResponseFraming | undefined;
  private stray: StrayBytes | undefined;
  /** Bytes that were waiting when the request was written, and so are no answer to it. */
  private unreadAtWrite = 0;
  private upgrade: { readonly readers: unknown[]; statusCode?: number } | undefined;

  constructor(
    private readonly socket: Socket,
    readonly origin: OriginState,
    seenOpening: boolean,
    private readonly events: ConnectionEvents,
  ) {
    this.facts = identify(socket, origin, performance.now(), seenOpening);
    origin.connections.add(this.facts);
    this.listeners = new Listeners(socket)
      .on('end', () => this.peerClosed('FIN'))
      .on(errorMonitor, (error: unknown) => this.failed(error))
      .on('close', () => this.close());
    if (!this.facts.http2) {
      this.framing = new ResponseFraming();
      // undici pulls with `read()`, which emits each chunk just before the parser gets it.
      this.listeners.on('data', (chunk: unknown) => this.read(chunk));
    }
  }

  write(request: TrackedRequest, now: number, mayUpgrade: boolean): ConnectionUse {
    const { facts, socket } = this;
    if (facts.seenOpening) facts.requestCount ??= 0;
    const index = facts.requestCount === undefined ? undefined : ++facts.requestCount;
    const idleSince = facts.idleSince ?? (index === 1 ? facts.firstSeenAt : undefined);
    // A request that waited for the dial did not find the connection idle.
    const wasIdle = idleSince !== undefined && (index !== 1 || request.createdAt > idleSince);
    if (this.framing !== undefined && this.active.length === 0) {
      this.unreadAtWrite = socket.readableLength;
      this.stray = undefined;
    }
    facts.activeRequests = this.active.push(request);
    facts.idleSince = undefined;
    this.upgrade =
      mayUpgrade && !facts.http2 ? { readers: socket.listeners('readable') } : undefined;
    return {
      connection: facts,
      writtenAt: now,
      reused: index === undefined ? this.hasServedBefore() : index > 1,
      index,
      idleMs: wasIdle ? now - idleSince : undefined,
    };
  }

  head(request: TrackedRequest, statusCode: number, headers: readonly Buffer[], now: number): void {
    const { facts, framing } = this;
    const final = statusCode >= 200;
    if (final && facts.responseCount !== undefined) facts.responseCount++;
    if (framing === undefined || this.wasHandedOver()) return;
    if (final) {
      facts.progressAt = now;
      facts.lastResponse = readResponseTerms(request, statusCode, headers, framing.http10);
    }
    framing.head(final ? facts.lastResponse : undefined);
  }

  release(request: TrackedRequest, completed: boolean, now: number): void {
    const { facts, active } = this;
    if (facts.closed !== undefined) return;
    if (active[active.length - 1] === request) active.pop();
    else if (active.includes(request)) active.splice(active.indexOf(request), 1);
    facts.activeRequests = active.length;
    facts.progressAt = this.origin.releasedAt = now;
    if (active.length === 0) facts.idleSince = now;
    if (completed && !facts.upgraded) this.stray = this.framing?.complete(active.length > 0);
  }

  /** Only a stream leads to the session, which alone tells of a graceful GOAWAY. */
  carry(stream: Http2Stream): void {
    this.sessionListeners ??= new Listeners(stream.session).on('goaway', () => {
      // A server answers our own farewell with one of its own.
      if (!this.socket.destroyed && !this.socket.writableEnded) this.facts.goaway = true;
    });
  }

  /** undici 5 tells of a GOAWAY on an idle connection to its client's listeners alone. */
  belongsTo(client: EventEmitter): void {
    const listeners = (this.clientListeners = new Listeners(client));
    listeners.on('disconnect', (_origin: unknown, _targets: unknown, error: unknown) => {
      listeners.removeAll();
      if (isGoaway(describeError(error))) this.facts.goaway = true;
    });
  }

  /** Only the oldest request of an HTTP/1 connection is being answered. */
  progress(request: TrackedRequest): ResponseProgress | undefined {
    if (this.active[0] !== request) return undefined;
    return this.framing?.progress(this.socket.bytesRead, this.socket.readableLength);
  }

  /** Changes whenever undici takes bytes from the socket. */
  get reads(): number {
    return this.framing?.reads ?? 0;
  }

  /** Why it has closed or is about to; undefined while it is usable. */
  closingReason(): CloseReason | undefined {
    const { facts, socket } = this;
    if (facts.closed !== undefined) return facts.closed.reason;
    if (!socket.destroyed && !facts.goaway && !facts.upgraded) return undefined;
    return closeReason(facts, socket.errored ? describeError(socket.errored) : undefined);
  }

  /** Observation stops while the connection lives on. */
  abandon(): void {
    this.detach();
    park(this.socket, this.facts);
  }

  private detach(): void {
    this.listeners.removeAll();
    this.clientListeners?.removeAll();
    this.sessionListeners?.removeAll();
    this.origin.connections.delete(this.facts);
  }

  /** For a connection whose earlier life went unseen. */
  private hasServedBefore(): true | undefined {
    const { facts, socket } = this;
    const exchanged = !facts.http2 && socket.bytesWritten > 0 && socket.bytesRead > 0;
    return exchanged || facts.progressAt > 0 || this.active.length > 1 || undefined;
  }

  private read(chunk: unknown): void {
    const { socket } = this;
    if (!Buffer.isBuffer(chunk) || socket.destroyed) return;
    if (this.active.length === 0) {
      this.stray ??= strayIn(chunk);
      return;
    }
    if (this.unreadAtWrite > 0) this.takenForAnswer(chunk.subarray(0, this.unreadAtWrite));
    if (this.upgrade !== undefined) {
      const statusCode = readStatusLine(chunk)?.statusCode;
      if (statusCode === 101 || (statusCode ?? 0) >= 200) this.upgrade.statusCode ??= statusCode;
      process.nextTick(this.finishUpgrade);
    }
    this.framing?.read(chunk, socket.bytesRead - socket.readableLength);
  }

  /** Older versions of undici do not look before they write, and so never drop these. */
  private takenForAnswer(bytes: Buffer): void {
    this.unreadAtWrite = 0;
    const stray = strayIn(bytes);
    if (stray === undefined) return;
    const early = this.facts.requestCount === 1;
    this.peekFailed(
      classifyStray(this.facts, { at: performance.now(), stray, early, awaited: true }),
    );
  }

  private peekFailed(failure: PeekFailure | undefined): void {
    const { facts } = this;
    if (failure === undefined || facts.peekFailure !== undefined) return;
    facts.peekFailure = failure;
    notify(observers(), (observer) => observer.onPeekFailure?.(facts, failure));
  }

  private peerClosed(by: 'FIN' | 'RST'): void {
    const { facts, socket } = this;
    // After our own FIN, the peer's is only an answer.
    if (facts.error !== undefined || (facts.http2 && socket.writableEnded)) return;
    facts.peerClose ??= { by, at: performance.now(), idle: facts.activeRequests === 0 };
  }

  private failed(error: unknown): void {
    const facts = describeError(error);
    if (isReset(facts)) this.peerClosed('RST');
    this.facts.error ??= facts;
    this.events.failed(error);
    // Now, because some versions fail the waiting requests with this error before the close.
    this.peekFailed(this.peekFailure());
  }

  private peekFailure(): PeekFailure | undefined {
    if (this.facts.http2) return undefined;
    const evidence: StrayEvidence = {
      at: performance.now(),
      stray: this.stray,
      early: this.facts.requestCount === 0,
      awaited: this.dialStart?.cause?.waiting ?? false,
    };
    return peekFailureAtClose(this.facts, evidence);
  }

  /** undici takes its `readable` listener off when it hands the socket to the caller. */
  private wasHandedOver(): boolean {
    const { facts, socket, upgrade } = this;
    if (facts.upgraded || upgrade === undefined || socket.destroyed) return facts.upgraded;
    const readers: unknown[] = socket.listeners('readable');
    facts.upgraded = upgrade.readers.some((reader) => !readers.includes(reader));
    if (facts.upgraded) this.listeners.removeAll();
    return facts.upgraded;
  }

  /**
   * Queued before the parser runs, and so ahead of the tick in which the socket would find our
   * `data` listener, start to flow, and lose the new protocol's first bytes.
   */
  private readonly finishUpgrade = guarded(() => {
    if (this.facts.closed !== undefined || !this.wasHandedOver()) return;
    const [request] = this.active;
    if (request !== undefined) this.events.upgraded(request, this.upgrade?.statusCode);
    this.close();
  });

  private close(): void {
    const { facts, socket } = this;
    const at = performance.now();
    this.detach();
    const reason = closeReason(facts, facts.error);
    facts.closed = {
      at,
      reason,
      fault: endedInFault(facts, reason),
      idleMs: facts.idleSince === undefined || facts.upgraded ? undefined : at - facts.idleSince,
      bytesSent: socket.bytesWritten,
      bytesReceived: socket.bytesRead,
    };
    this.events.closing();
    notify(observers(), (observer) => observer.onClose?.(facts));
  }
}
