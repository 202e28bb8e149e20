import { performance } from 'node:perf_hooks';
import type { Socket } from 'node:net';
import type { UndiciRequest, UndiciResponse } from '../model/undici-types';
import { isObject } from '../support/errors';
import { notify, reportFault } from '../support/faults';
import { Connections } from './connection/connections';
import { Dials, type DialStart } from './dial/dials';
import { Origins, type OriginState } from './origins';
import { InFlight } from './request/in-flight';
import { readTarget } from './request/request-target';
import { TrackedRequest } from './request/tracked-request';
import { findCopies } from './undici/copies';
import { DispatchTap, type Dispatch } from './undici/dispatch-tap';
import type { Http2Stream } from './undici/http2-streams';
import { PoolQueues } from './undici/pool-queues';
import { RequestTag } from './undici/request-tag';

export interface DialMessage {
  readonly connectParams: { readonly protocol: string; readonly host: string };
  readonly connector: unknown;
}

const NO_HEADERS: readonly unknown[] = [];
const dispatcherIds = new WeakMap<object, number>();
let lastDispatcherId = 0;
const searchedFor = new WeakSet<object>();

/** A number, so that remembering a dispatcher does not keep it alive. */
function dispatcherId(dispatcher: unknown): number {
  if (!isObject(dispatcher) && typeof dispatcher !== 'function') return 0;
  if (!dispatcherIds.has(dispatcher)) dispatcherIds.set(dispatcher, ++lastDispatcherId);
  return dispatcherIds.get(dispatcher) ?? 0;
}

/** Whether the request cannot have waited unseen in a pool before undici created it. */
function waitIsSeen(raw: UndiciRequest, dispatch: Dispatch | undefined): boolean {
  if (dispatch !== undefined) {
    // A client that a pool listens to, called by nothing seen, was called from the pool's queue.
    return dispatch.pool !== undefined || dispatch.innermost.listenerCount('drain') === 0;
  }
  // Node loads its own copy inside the first `fetch`, which finds no queue before it.
  const requestClass = raw.constructor;
  if (searchedFor.has(requestClass)) return false;
  searchedFor.add(requestClass);
  return findCopies(true);
}

/** Turns what undici publishes into facts. One lives for each spell of observation. */
export class Tracker {
  private readonly origins = new Origins();
  private readonly dials = new Dials();
  private readonly connections: Connections = new Connections(this.dials, (request, statusCode) => {
    if (!request.open) return;
    const now = performance.now();
    request.statusCode ??= statusCode;
    request.respondedAt ??= now;
    this.inFlight.end(request, 'completed', now);
  });
  private readonly queues: PoolQueues = new PoolQueues(this.origins, {
    entered: (request, standIn) => {
      this.inFlight.add(request);
      request.announce(standIn);
    },
    failed: (request, error) => this.inFlight.fail(request, error, true),
    lost: (request) => this.inFlight.letGo(request),
  });
  /** The request for which undici is about to open an HTTP/2 stream. */
  private openingStream: TrackedRequest | undefined;
  readonly inFlight = new InFlight(this.dials, this.connections, this.queues);
  readonly tap = new DispatchTap(this.queues);

  requestCreated(raw: UndiciRequest): void {
    const now = performance.now();
    const dispatch = this.tap.take();
    const { method, path } = raw;
    if (typeof method !== 'string' || typeof path !== 'string') {
      throw new TypeError('undici:request:create carried no method or path');
    }
    const origin = this.origins.get(raw.origin);
    const target = readTarget(origin, path, this.origins);
    const queued = dispatch?.queued;
    const queuedAt = dispatch?.queuedAt;
    const request =
      queued ?? new TrackedRequest(origin, target.origin, method, target.path, queuedAt ?? now);
    if (queued !== undefined)
      Object.assign(queued, { origin, target: target.origin, path: target.path });
    if (queuedAt !== undefined) request.queuedUntil(now);
    request.createdAt = now;
    request.dispatch = dispatch;
    request.uploading = request.dialsLate = raw.body != null && !ArrayBuffer.isView(raw.body);
    if (dispatch?.pool !== undefined && dispatch.options.origin === undefined) {
      this.queues.learnOrigin(dispatch.pool, origin);
    }
    RequestTag.set(raw, request);
    request.joinUnwritten();
    this.dials.causes.requestCreated(request);

    // A proxy's CONNECT is a phase of a dial, not a request of the application.
    const tunnel = method === 'CONNECT' && this.dials.takeAsTunnel(request, path);
    if (queued === undefined) {
      request.waitSeen = waitIsSeen(raw, dispatch);
      request.resendCount = dispatch?.resendCount ?? 0;
      this.inFlight.add(request);
      if (!tunnel) request.announce();
    }
    const callerHeaders = dispatch && (dispatch.options.headers ?? NO_HEADERS);
    for (const observer of request.observers) {
      try {
        if (observer.onCreate?.(raw, callerHeaders) !== false) continue;
        request.observers = request.observers.filter((other) => other !== observer);
      } catch (error) {
        reportFault(error);
      }
    }
  }

  dialStarted(message: DialMessage): void {
    this.dials.started(this.originOf(message), message.connector, performance.now());
  }

  socketCreated(socket: Socket): void {
    this.dials.sockets.socketCreated(socket);
  }

  connected(message: DialMessage, socket: Socket): void {
    this.connections.opened(socket, this.originOf(message), message.connector);
  }

  dialFailed(message: DialMessage, error: unknown): void {
    const now = performance.now();
    this.dials.eventLoopStalled(this.inFlight.watchdog.lateMs(now), now);
    this.dials.failed(this.originOf(message), message.connector, error, now);
  }

  requestWritten(raw: UndiciRequest, socket: Socket, head: unknown): void {
    const request = this.find(raw);
    if (request === undefined) return;
    const now = performance.now();
    const watch = this.connections.of(socket, request.origin);
    const firstTime = request.use === undefined;
    request.watch?.release(request, false, now);
    const ownDial = watch.dialStart && this.dials.firstWrite(watch, request);
    if (firstTime && ownDial === undefined && watch.facts.progressAt > request.createdAt) {
      request.queuedUntil(now);
    }
    this.markSent(request);
    request.watch = watch;
    watch.client = request.dispatch?.innermost;
    request.head = typeof head === 'string' ? head : '';
    const mayUpgrade = Boolean((raw as { upgrade?: unknown }).upgrade) || raw.method === 'CONNECT';
    const use = (request.use = watch.write(request, now, mayUpgrade));
    this.openingStream = watch.facts.http2 ? request : undefined;

    notify(request.observers, (observer) => observer.onWrite?.(use, raw));
    if (request.observers.length === 0) return;
    if (use.reused === true) request.origin.reuse.reused();
    else if (ownDial !== undefined) this.judgeReuse(request, ownDial, now);
  }

  streamCreated(stream: Http2Stream): void {
    const request = this.openingStream;
    this.openingStream = undefined;
    if (request?.watch === undefined) return;
    request.stream = stream;
    request.watch.carry(stream);
  }

  bodySent(raw: UndiciRequest): void {
    const request = this.find(raw);
    if (request === undefined) return;
    request.uploading = false;
    this.markSent(request);
  }

  responseHead(raw: UndiciRequest, response: UndiciResponse): void {
    const request = this.find(raw);
    if (request === undefined) return;
    const now = performance.now();
    const { statusCode } = response;
    if (typeof statusCode !== 'number') return;
    this.markSent(request);
    request.watch?.head(request, statusCode, response.headers, now);
    if (statusCode < 200 && statusCode !== 101) return;
    request.respondedAt = now;
    request.statusCode = statusCode;
    request.statusText = response.statusText;
    notify(request.observers, (observer) => observer.onResponse?.(raw, response));
  }

  responseEnded(raw: UndiciRequest): void {
    const request = this.find(raw);
    if (request !== undefined) this.inFlight.end(request, 'completed', performance.now());
  }

  requestFailed(raw: UndiciRequest, error: unknown): void {
    const request = this.find(raw);
    if (request !== undefined) this.inFlight.fail(request, error);
  }

  stop(): void {
    this.inFlight.stop();
    this.queues.stop();
    this.dials.sockets.stop();
    this.connections.stop();
  }

  private find(raw: UndiciRequest): TrackedRequest | undefined {
    const request = RequestTag.get(raw);
    return request?.open ? request : undefined;
  }

  private originOf({ connectParams }: DialMessage): OriginState {
    return this.origins.get(`${connectParams.protocol}//${connectParams.host}`);
  }

  private markSent(request: TrackedRequest): void {
    if (this.openingStream === request) this.openingStream = undefined;
    if (request.dialStart !== undefined) this.dials.leftBy(request);
    if (request.sent) return;
    request.sent = true;
    request.leaveUnwritten();
    this.dials.causes.requestMovedOn(request);
  }

  private judgeReuse(request: TrackedRequest, dial: DialStart, now: number): void {
    const id = dispatcherId(request.dispatch?.outermost ?? dial.connector);
    if (request.watch !== undefined) request.watch.dispatcherId = id;
    if (dial.spare !== undefined) request.warn(request.origin.reuse.missed(dial.spare, id, now));
  }
}
