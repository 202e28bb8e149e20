// Turns what undici and Node publish into the moves of requests, dials and connections.
import type { Socket } from 'node:net';
import type { UndiciRequest, UndiciResponse } from '../model/undici-types';
import { now } from '../support/clock';
import { objectId } from '../support/object-id';
import { Connections } from './connection/connections';
import { Dials } from './dial/dials';
import { Origins, type OriginState } from './origins';
import { InFlight } from './request/in-flight';
import { readDestination } from './request/request-target';
import { TrackedRequest } from './request/tracked-request';
import { waitIsSeen } from './undici/copies';
import { DispatchTap } from './undici/dispatch-tap';
import type { Http2Stream } from './undici/http2-streams';
import { PoolQueues } from './undici/pool-queues';
import { RequestTag } from './undici/request-tag';

export interface DialMessage {
  readonly connectParams: { readonly protocol: string; readonly host: string };
  readonly connector: object;
}

/** One tracker lives from the first observer's arrival until the last one leaves. */
export class Tracker {
  private readonly origins = new Origins();
  private readonly dials = new Dials();
  private readonly connections = new Connections<TrackedRequest>(this.dials, (request, status) =>
    this.upgraded(request, status),
  );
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
  readonly inFlight: InFlight = new InFlight(this.dials, this.connections, this.queues);
  readonly tap = new DispatchTap(this.queues);

  requestCreated(raw: UndiciRequest): void {
    const at = now();
    const dispatch = this.tap.take();
    const { method, path } = raw;
    if (typeof method !== 'string' || typeof path !== 'string') {
      throw new TypeError('undici:request:create carried no method or path');
    }
    const to = readDestination(this.origins.get(raw.origin), path, this.origins);
    const queued = dispatch?.queued;
    const queuedAt = dispatch?.queuedAt;
    const request =
      queued ?? new TrackedRequest(to, method, queuedAt ?? at, dispatch, waitIsSeen(raw, dispatch));
    if (queuedAt !== undefined) request.queuedUntil(at);
    if (dispatch?.pool !== undefined && dispatch.options.origin === undefined) {
      this.queues.learnOrigin(dispatch.pool, to.origin);
    }
    RequestTag.set(raw, request);
    request.enterClient(raw, to, dispatch, at);
    this.dials.requestCreated(request);

    // A proxy's CONNECT is a phase of a dial, not a request of the application.
    const tunnel = method === 'CONNECT' && this.dials.takeAsTunnel(request, path);
    if (queued === undefined) {
      this.inFlight.add(request);
      if (!tunnel) request.announce();
    }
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
    this.findSent(raw)?.responseHead(raw, response, now());
  }

  responseEnded(raw: UndiciRequest): void {
    const request = this.findSent(raw);
    if (request !== undefined) this.inFlight.end(request, 'completed', now());
  }

  requestFailed(raw: UndiciRequest, error: unknown): void {
    const request = this.find(raw);
    this.openingStream = undefined;
    if (request !== undefined) this.inFlight.fail(request, error);
  }

  stop(): void {
    this.inFlight.stop();
    this.queues.stop();
    this.dials.sockets.stop();
    this.connections.stop();
  }

  private upgraded(request: TrackedRequest, statusCode: number | undefined): void {
    if (request.ended) return;
    const at = now();
    request.responded(statusCode, at);
    this.inFlight.end(request, 'completed', at);
  }

  private find(raw: UndiciRequest): TrackedRequest | undefined {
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
