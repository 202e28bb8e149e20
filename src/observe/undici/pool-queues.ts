import { AsyncResource } from 'node:async_hooks';
import type { UndiciRequest } from '../../model/undici-types';
import { now } from '../../support/clock';
import { guarded } from '../../support/faults';
import { wrapMethod, type Method } from '../../support/method-wrap';
import type { Origins, OriginState } from '../origins';
import { readDestination } from '../request/request-target';
import { TrackedRequest } from '../request/tracked-request';
import type { Dispatch, Dispatcher, DispatchOptions } from './dispatch';
import { flatHeaders } from './headers';

const ERROR_METHODS = [
  { name: 'onError', errorAt: 0 },
  { name: 'onResponseError', errorAt: 1 },
] as const;

export interface QueueEntry {
  readonly dispatch: Dispatch;
  readonly handler: object;
  readonly scope: AsyncResource;
  readonly queuedAt: number;
  /** Undefined where the pool's origin is not known. */
  readonly request: TrackedRequest | undefined;
  readonly unwraps: (() => void)[];
}

export interface QueueEvents {
  entered(request: TrackedRequest, standIn: () => UndiciRequest): void;
  /** The pool failed it without ever handing it to a client. */
  failed(request: TrackedRequest, error: unknown): void;
  /** It left by a way that could not be seen. */
  lost(request: TrackedRequest): void;
}

function standInFor(request: TrackedRequest, options: DispatchOptions): UndiciRequest {
  return {
    origin: request.origin.url,
    method: request.method,
    path: String(options.path),
    headers: [...flatHeaders(options.headers)] as string[],
    addHeader: () => {},
    throwOnError: false,
    completed: false,
    aborted: false,
    idempotent: request.method === 'GET' || request.method === 'HEAD',
    contentLength: null,
    contentType: null,
    body: options.body ?? null,
  };
}

/** The requests that wait in undici's pools, where no channel sees them. */
export class PoolQueues {
  private readonly byPool = new Map<Dispatcher, Set<QueueEntry>>();
  /** A caller may pass one options object many times. */
  private readonly byOptions = new WeakMap<object, Set<QueueEntry>>();
  private readonly byRequest = new WeakMap<TrackedRequest, QueueEntry>();
  private readonly poolOrigins = new WeakMap<Dispatcher, OriginState>();

  constructor(
    private readonly origins: Origins,
    private readonly events: QueueEvents,
  ) {}

  /** A pool keeps its origin private, and a caller need not repeat it. */
  learnOrigin(pool: Dispatcher, origin: OriginState): void {
    this.poolOrigins.set(pool, origin);
  }

  /** After a dispatch that made no request. Returns whether a queue took it. */
  enterIfQueued(
    dispatch: Dispatch & { queued?: TrackedRequest; queuedAt?: number },
    handler: object,
  ): boolean {
    const { innermost: pool, options } = dispatch;
    const entries = this.byPool.get(pool) ?? new Set();
    const queued = pool.stats?.queued;
    if (typeof queued !== 'number' || queued <= entries.size || pool.closed || pool.destroyed) {
      // The client refused what the queue gave it, and told only the handler.
      if (dispatch.queued !== undefined) this.events.lost(dispatch.queued);
      return false;
    }
    const queuedAt = dispatch.queuedAt ?? now();
    const request = dispatch.queued ?? this.track(dispatch, queuedAt);
    const scope = new AsyncResource('UNDICI_CONNTRACE_QUEUE');
    const entry: QueueEntry = { dispatch, handler, scope, queuedAt, request, unwraps: [] };
    this.byPool.set(pool, entries.add(entry));
    this.byOptions.set(options, (this.byOptions.get(options) ?? new Set()).add(entry));
    this.watchForError(entry);
    if (request === undefined) return true;
    this.byRequest.set(request, entry);
    if (request !== dispatch.queued) {
      request.enterPoolQueue();
      this.events.entered(request, () => standInFor(request, options));
    }
    return true;
  }

  /** The entry that a dispatch takes out of its queue, if it is one that does. */
  leave(dispatcher: Dispatcher, options: object, handler: object): QueueEntry | undefined {
    const entries = this.byPool.size === 0 ? undefined : this.byOptions.get(options);
    if (entries === undefined) return undefined;
    for (const entry of entries) {
      const { outermost, innermost: pool } = entry.dispatch;
      if (dispatcher === outermost || dispatcher === pool) return undefined;
      // undici 7 queues an adapter around a handler of the newer kind, not the handler itself.
      const adapted = 'onRequestStart' in entry.handler && !('onRequestStart' in handler);
      if (entry.handler === handler || (adapted && this.overcount(pool) > 0)) {
        this.remove(entry);
        return entry;
      }
    }
    return undefined;
  }

  /** The load of the pool in which a request waits; undefined if it waits in none. */
  loadAround(request: TrackedRequest): { running: number; queued: number } | undefined {
    const stats = this.byRequest.get(request)?.dispatch.innermost.stats;
    return stats && { running: Number(stats.running), queued: Number(stats.queued) };
  }

  forget(request: TrackedRequest): void {
    const entry = this.byRequest.get(request);
    if (entry !== undefined) this.remove(entry);
  }

  /** Drops what the pools no longer hold, as when their factory makes dispatchers of its own. */
  reconcile(): void {
    for (const [pool, entries] of this.byPool) {
      const gone = pool.destroyed ? entries.size : this.overcount(pool);
      for (const entry of gone > 0 ? [...entries].slice(0, gone) : []) {
        this.remove(entry);
        if (entry.request !== undefined) this.events.lost(entry.request);
      }
    }
  }

  stop(): void {
    for (const entries of this.byPool.values()) for (const entry of entries) this.remove(entry);
  }

  private overcount(pool: Dispatcher): number {
    return (this.byPool.get(pool)?.size ?? 0) - Number(pool.stats?.queued);
  }

  private track(dispatch: Dispatch, queuedAt: number): TrackedRequest | undefined {
    const { innermost: pool, options } = dispatch;
    const { method, path } = options;
    const origin =
      this.poolOrigins.get(pool) ?? (options.origin ? this.origins.get(options.origin) : undefined);
    if (origin === undefined || typeof method !== 'string' || typeof path !== 'string') return;
    return new TrackedRequest(
      readDestination(origin, path, this.origins),
      method,
      queuedAt,
      dispatch,
      true,
    );
  }

  /** When a pool is destroyed, or undici 8 aborts a queued request, only the handler is told. */
  private watchForError(entry: QueueEntry): void {
    const failed = guarded((error: unknown) => {
      if (this.remove(entry) && entry.request !== undefined)
        this.events.failed(entry.request, error);
    });
    for (const { name, errorAt } of ERROR_METHODS) {
      const original = Reflect.get(entry.handler, name) as Method | undefined;
      if (typeof original !== 'function') continue;
      entry.unwraps.push(
        wrapMethod(entry.handler, name, function onError(...args) {
          failed(args[errorAt]);
          return original.apply(this, args);
        }),
      );
    }
  }

  private remove(entry: QueueEntry): boolean {
    const { innermost: pool, options } = entry.dispatch;
    const entries = this.byPool.get(pool);
    if (entries === undefined || !entries.delete(entry)) return false;
    if (entries.size === 0) this.byPool.delete(pool);
    this.byOptions.get(options)?.delete(entry);
    if (entry.request !== undefined) this.byRequest.delete(entry.request);
    for (const unwrap of entry.unwraps) unwrap();
    return true;
  }
}
