// Mirrors the queues of undici's pools, in which requests wait where no channel sees them.
import { AsyncResource } from 'node:async_hooks';
import { now } from '../../../support/clock';
import { LinkedSet, type Link } from '../../../support/linked-set';
import type { TrackedRequest } from '../../request/tracked-request';
import type { Dispatcher } from '../dispatch';
import { watchHandler, type HandlerWatch } from './handler-errors';
import type { SeenDispatch } from './seen-dispatch';

/** A pool whose connector never answers keeps its queue for good. The oldest is let go. */
const MOST_QUEUES = 10_000;

export interface QueueEntry {
  readonly dispatch: SeenDispatch;
  /** The caller's async context, which undici 5 to 7 lose in the queue. */
  readonly scope: AsyncResource;
  readonly queuedAt: number;
  /** Undefined where the pool's origin is not known. */
  readonly request: TrackedRequest | undefined;
  readonly watch: HandlerWatch | undefined;
}

export interface QueueEvents {
  entered(dispatch: SeenDispatch, at: number): TrackedRequest | undefined;
  /** The pool failed it without ever handing it to a client. */
  failed(entry: QueueEntry, error: unknown): void;
  /** It left by a way that could not be seen. */
  lost(request: TrackedRequest): void;
}

type Queue = LinkedSet<QueueEntry>;

export class PoolQueues {
  /** Only the pools in which something waits. */
  private readonly queues = new Map<Dispatcher, Queue>();
  private readonly poolOfClient = new WeakMap<Dispatcher, Dispatcher>();

  constructor(private readonly events: QueueEvents) {}

  /** Called after a dispatch that made no request and no error. Returns whether a queue took it. */
  enterIfQueued(dispatch: SeenDispatch): boolean {
    const pool = dispatch.innermost;
    let queue = this.queues.get(pool);
    if (pool.closed || pool.destroyed || (queue === undefined && !(queuedIn(pool) > 0))) {
      if (dispatch.queued !== undefined) this.events.lost(dispatch.queued);
      return false;
    }
    queue ??= this.addQueue(pool);
    // A `BalancedPool` passes a request from its own queue to that of one of its pools.
    const queuedAt = dispatch.queuedAt ?? now();
    queue.add({
      dispatch,
      scope: new AsyncResource('UNDICI_CONNTRACE_QUEUE'),
      queuedAt,
      request: dispatch.queued ?? this.events.entered(dispatch, queuedAt),
      watch: watchHandler(dispatch.handler),
    });
    return true;
  }

  /** The entry that a dispatch takes out of its queue, if it is a pool that dispatches. */
  leave(client: Dispatcher, options: object): QueueEntry | undefined {
    if (this.queues.size === 0) return undefined;
    const pool = this.poolOfClient.get(client) ?? this.findPool(client, options);
    const first = pool && this.queues.get(pool)?.first;
    if (first?.item.dispatch.options !== options) return undefined;
    this.remove(first);
    return first.item;
  }

  /** When a pool is destroyed, or undici 8 aborts a queued request, only the handler is told. */
  handlerFailed(handler: object, error: unknown): void {
    for (const [pool, queue] of this.queues) {
      if (!pool.destroyed && !(queue.size > queuedIn(pool))) continue;
      // A destroyed pool fails its queue in order, and so a shared handler hears of the oldest.
      const link = queue.find((entry) => entry.dispatch.handler === handler);
      if (link === undefined) continue;
      this.remove(link);
      return this.events.failed(link.item, error);
    }
  }

  /** Drops what the pools no longer hold, as when their factory makes dispatchers of its own. */
  reconcile(): void {
    for (const [pool, queue] of this.queues) this.trim(queue, pool.destroyed ? 0 : queuedIn(pool));
  }

  stop(): void {
    for (const queue of this.queues.values()) this.trim(queue, 0);
  }

  /** A caller may pass one options object many times, so the pool must also have let one go. */
  private findPool(client: Dispatcher, options: object): Dispatcher | undefined {
    for (const [pool, queue] of this.queues) {
      const dispatch = queue.first?.item.dispatch;
      if (dispatch?.options !== options || client === pool || client === dispatch.outermost)
        continue;
      if (!(queue.size > queuedIn(pool))) continue;
      this.poolOfClient.set(client, pool);
      return pool;
    }
    return undefined;
  }

  private addQueue(pool: Dispatcher): Queue {
    if (this.queues.size === MOST_QUEUES) {
      const [oldest] = this.queues.values();
      if (oldest !== undefined) this.trim(oldest, 0);
    }
    const queue: Queue = new LinkedSet();
    this.queues.set(pool, queue);
    return queue;
  }

  private trim(queue: Queue, size: number): void {
    for (let link = queue.first; link !== undefined && queue.size > size; link = queue.first) {
      this.remove(link);
      if (link.item.request !== undefined) this.events.lost(link.item.request);
    }
  }

  private remove(link: Link<QueueEntry>): void {
    const pool = link.item.dispatch.innermost;
    const queue = this.queues.get(pool);
    queue?.remove(link);
    if (queue?.size === 0) this.queues.delete(pool);
    link.item.watch?.release();
  }
}

/** NaN for a dispatcher that is no pool. */
function queuedIn(pool: Dispatcher): number {
  return Number(pool.stats?.queued);
}
