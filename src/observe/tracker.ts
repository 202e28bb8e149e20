// Turns what undici and Node publish into the moves of requests, dials and connections.
import type { Socket } from 'node:net';
import { isFetchFailure } from '../diagnose/call/errors';
import type { UndiciRequest, UndiciResponse } from '../model/undici-types';
import { now } from '../support/clock';
import { describeError } from '../support/errors';
import { objectId } from '../support/object-id';
import { Calls } from './call/calls';
import { Connections } from './connection/connections';
import { Dials } from './dial/dials';
import { Origins, type OriginState } from './origins';
import { Destinations } from './request/destination';
import { InFlight } from './request/in-flight';
import { TrackedRequest } from './request/tracked-request';
import type { Http2Stream } from './undici/http2-streams';
import { RequestTag } from './undici/request-tag';
import { standInFor } from './undici/stand-in';
import { isUpgrade } from './undici/upgrade-watch';
import { waitIsSeen } from './undici/wrappers/copies';
import { DispatchTap } from './undici/wrappers/dispatch-tap';
import { InterceptorTap } from './undici/wrappers/interceptor-tap';
import { PoolQueues } from './undici/wrappers/pool-queues';
import { ProxyRefusal } from './undici/wrappers/proxy-refusal';
import { keepContextForResend, watchUpgrade } from './undici/wrappers/request-callbacks';
import type { SeenDispatch } from './undici/wrappers/seen-dispatch';

export interface DialMessage {
  readonly connectParams: { readonly protocol: string; readonly host: string };
  readonly connector: object;
}

/** One tracker lives from the first observer's arrival until the last one leaves. */
export class Tracker {
  private readonly origins = new Origins();
  private readonly dials = new Dials();
  private readonly proxyRefusal = new ProxyRefusal();
  private readonly connections = new Connections<TrackedRequest>(this.dials, (request, status) =>
    this.upgraded(request, status),
  );
  private readonly destinations = new Destinations(this.origins);
  private readonly queues: PoolQueues = new PoolQueues({
    entered: (dispatch, at) => this.requestQueued(dispatch, at),
    failed: ({ dispatch, request, queuedAt, scope }, error) =>
      scope.runInAsyncScope(() => this.calls.refused(dispatch, request, queuedAt, error)),
    lost: (request) => this.inFlight.letGo(request),
  });
  /** The request for which undici is about to open an HTTP/2 stream. */
  private openingStream: TrackedRequest | undefined;
  readonly inFlight: InFlight = new InFlight(this.dials, this.connections, this.queues);
  readonly calls: Calls = new Calls(this.inFlight, this.destinations);
  readonly interceptors = new InterceptorTap((call, error) =>
    this.calls.interceptedFailed(call, error),
  );
  readonly dispatches = new DispatchTap(this.queues, this.interceptors, {
    insideWatchedFetch: () => this.calls.fetches.starting !== undefined,
    refused: (dispatch, error) => this.calls.refused(dispatch, dispatch.queued, now(), error),
  });

  requestCreated(raw: UndiciRequest): void {
    const at = now();
    const dispatch = this.dispatches.take();
    const { method, path } = raw;
    if (typeof method !== 'string' || typeof path !== 'string') {
      throw new TypeError('undici:request:create carried no method or path');
    }
    const to = this.destinations.ofRequest(raw.origin, path, dispatch);
    // Its call gave up while it was in the pool's queue, and undici is about to find that out.
    if (dispatch?.queued?.facts.outcome !== undefined) return;
    const queued = dispatch?.queued?.ended ? undefined : dispatch?.queued;
    const queuedAt = dispatch?.queuedAt;
    const request =
      queued ??
      this.calls.startRequest(to, method, dispatch, queuedAt ?? at, waitIsSeen(raw, dispatch));
    if (queuedAt !== undefined) request.queuedUntil(at);
    if (queued !== undefined) this.inFlight.leftPool(queued);
    RequestTag.set(raw, request);
    request.enterClient(raw, to, dispatch, at);
    this.dials.requestCreated(request);
    keepContextForResend(raw, dispatch);
    if (isUpgrade(raw)) watchUpgrade(raw);

    // A proxy's CONNECT is a phase of a dial, not a request of the application.
    const tunnel = method === 'CONNECT' && this.dials.takeAsTunnel(request, path);
    if (queued === undefined && !tunnel) request.announce();
    request.showToObservers(raw);
  }

  dialStarted(message: DialMessage): void {
    const target = this.targetOf(message);
    this.dials.started(target, target.origin.reuse.takeSpare(), now());
  }

  socketCreated(socket: Socket): void {
    this.dials.sockets.socketCreated(socket);
  }

  connected(message: DialMessage, socket: Socket): void {
    this.connections.opened(socket, this.targetOf(message));
  }

  dialFailed(message: DialMessage, error: unknown): void {
    const at = now();
    this.dials.eventLoopStalled(this.inFlight.watchdog.lateMs(at), at);
    this.dials.failed(this.targetOf(message), error, at, this.connections.size);
  }

  requestWritten(raw: UndiciRequest, socket: Socket, head: unknown): void {
    const request = this.find(raw);
    if (request === undefined) return;
    const at = now();
    const { origin, facts } = request;
    const connection = this.connections.of(socket, origin);
    const unusedDial = connection.takeDial();
    const ownDial = unusedDial && this.dials.firstWrite(unusedDial, request);
    const waitedForIt = ownDial === undefined && connection.facts.progressAt > request.createdAt;
    if (waitedForIt && facts.use === undefined) request.queuedUntil(at);
    this.dials.release(request);
    this.openingStream = connection.facts.http2 ? request : undefined;
    request.write(raw, connection, typeof head === 'string' ? head : '', at);

    if (!request.hasObservers) return;
    if (facts.use?.reused === true) origin.reuse.reused();
    else if (ownDial !== undefined) {
      const dispatcherId = objectId(request.dispatch?.outermost ?? ownDial.connector);
      request.warn(origin.reuse.dialled(connection.facts, dispatcherId, ownDial.spare, at));
    }
  }

  streamCreated(stream: Http2Stream): void {
    this.openingStream?.streamOpened(stream);
    this.openingStream = undefined;
  }

  bodySent(raw: UndiciRequest): void {
    this.findSent(raw)?.bodySent();
  }

  responseHead(raw: UndiciRequest, response: UndiciResponse): void {
    if (typeof response.statusCode !== 'number') return;
    const request = this.findSent(raw);
    request?.responseHead(raw, response, now());
    if (request !== undefined && response.statusCode === 407) this.proxyRefusal.expect(request);
  }

  responseEnded(raw: UndiciRequest): void {
    const request = this.findSent(raw);
    if (request !== undefined) this.inFlight.end(request, 'completed', now());
  }

  chunkReceived(raw: UndiciRequest): void {
    this.find(raw)?.chunkReceived();
  }

  requestFailed(raw: object, error: unknown): void {
    const request = RequestTag.get(raw);
    this.openingStream = undefined;
    if (request === undefined) return;
    if (!request.ended) return this.inFlight.fail(request, error);
    // After the end, any error but the transport's was thrown by the handler that heard of the end.
    if (request.facts.outcome === 'completed' && !isFetchFailure(describeError(error))) {
      this.calls.failedAfterResponse(request, error);
    }
  }

  /** An upgrade over HTTP/1 is ended by its connection, which has to stop listening first. */
  streamHandedOver(raw: object, statusCode: number | undefined): void {
    const request = this.find(raw);
    if (request !== undefined && request.connection?.facts.http2 !== false)
      this.upgraded(request, statusCode);
  }

  /** undici has told a handler of an error, which no channel may have carried. */
  handlerFailed(handler: object, error: unknown): void {
    const refused = this.proxyRefusal.requestFailedBy(error);
    if (refused !== undefined) this.inFlight.fail(refused, error);
    this.dispatches.handlerFailed(handler, error);
    this.queues.handlerFailed(handler, error);
    this.interceptors.handlerFailed(handler, error);
    this.inFlight.handlerFailed(handler, error);
  }

  stop(): void {
    this.calls.stop();
    this.inFlight.stop();
    this.queues.stop();
    this.dials.sockets.stop();
    this.connections.stop();
  }

  private requestQueued(dispatch: SeenDispatch, at: number): TrackedRequest | undefined {
    const to = this.destinations.ofDispatch(dispatch);
    // Without its origin, the request is reported once a client takes it.
    if (to.origin === this.origins.unknown) return undefined;
    const request = this.calls.startUncreated(dispatch, to, at);
    request.enterPoolQueue();
    request.announce(() => standInFor(request.facts, dispatch.options));
    return request;
  }

  private upgraded(request: TrackedRequest, statusCode: number | undefined): void {
    if (request.ended) return;
    const at = now();
    request.responded(statusCode, at);
    this.inFlight.end(request, 'completed', at);
  }

  private find(raw: object): TrackedRequest | undefined {
    const request = RequestTag.get(raw);
    return request?.ended ? undefined : request;
  }

  /** For news that proves a request to be on the wire, whether or not its write was published. */
  private findSent(raw: UndiciRequest): TrackedRequest | undefined {
    const request = this.find(raw);
    this.openingStream = undefined;
    if (request?.needsConnection) this.dials.release(request);
    return request;
  }

  private targetOf(message: DialMessage): { origin: OriginState; connector: object } {
    const { protocol, host } = message.connectParams;
    return { origin: this.origins.get(`${protocol}//${host}`), connector: message.connector };
  }
}
