import { AsyncResource } from 'node:async_hooks';
import type { Writable } from '../../model/facts';
import { isObject } from '../../support/errors';
import { reportFault } from '../../support/faults';
import type { Method } from '../../support/method-wrap';
import type { TrackedRequest } from '../request/tracked-request';
import type { Dispatch, Dispatcher } from './dispatch';
import type { PoolQueues } from './pool-queues';

export interface SeenDispatch extends Writable<Dispatch> {
  /** Set when it comes out of a pool's queue; the request only if the pool's origin was known. */
  readonly queuedAt: number | undefined;
  readonly queued: TrackedRequest | undefined;
  /** A client or a queue has it, so a dispatch from here on is another request's. */
  arrived: boolean;
}

interface FirstSend {
  readonly scope: AsyncResource;
  resends: number;
}

const DEEPEST_HANDLER_CHAIN = 8;

/**
 * Sees what no channel reports: a request's wait in a pool, and whose request it is when undici
 * dispatches it from a socket's callback, out of a queue or for a redirect or retry. Such a
 * dispatch runs in its caller's async context, as undici 8 itself arranges for queues.
 */
export class DispatchTap {
  private current: SeenDispatch | undefined;
  private readonly firstSends = new WeakMap<object, FirstSend>();

  constructor(private readonly queues: PoolQueues) {}

  /** The dispatch that is making a request object right now. */
  take(): SeenDispatch | undefined {
    const dispatch = this.current;
    if (dispatch === undefined || dispatch.arrived) return undefined;
    dispatch.arrived = true;
    return dispatch;
  }

  around(dispatcher: Dispatcher, original: Method, args: unknown[]): unknown {
    const options = args[0];
    const handler = args[1];
    if (!isObject(options) || !isObject(handler)) return original.apply(dispatcher, args);

    const outer = this.current;
    let dispatch = outer;
    let scope: AsyncResource | undefined;
    try {
      if (dispatch === undefined || dispatch.arrived) {
        const entry = this.queues.leave(dispatcher, options, handler);
        scope = entry?.scope;
        dispatch = {
          outermost: entry?.dispatch.outermost ?? dispatcher,
          pool: entry?.dispatch.innermost,
          innermost: dispatcher,
          options,
          resendCount: entry?.dispatch.resendCount,
          queuedAt: entry?.queuedAt,
          queued: entry?.request,
          arrived: false,
        };
      } else {
        dispatch.pool = dispatch.innermost;
        dispatch.innermost = dispatcher;
        dispatch.options = options;
      }
      if (dispatch.resendCount === undefined && typeof handler.dispatch === 'function') {
        scope = this.resendScope(handler, dispatch) ?? scope;
      }
    } catch (error) {
      reportFault(error);
    }
    if (dispatch === undefined) return original.apply(dispatcher, args);

    this.current = dispatch;
    try {
      return scope === undefined
        ? this.forward(dispatch, original, args)
        : scope.runInAsyncScope(() => this.forward(dispatch, original, args));
    } finally {
      this.current = outer;
    }
  }

  private forward(dispatch: SeenDispatch, original: Method, args: unknown[]): unknown {
    const dispatcher = dispatch.innermost;
    const result = original.apply(dispatcher, args);
    if (!dispatch.arrived && dispatch.innermost === dispatcher) {
      try {
        dispatch.arrived = this.queues.enterIfQueued(dispatch, args[1] as object);
      } catch (error) {
        reportFault(error);
      }
    }
    return result;
  }

  /** The redirect and retry handlers keep a `dispatch`, and pass themselves to it each time. */
  private resendScope(handler: object, dispatch: SeenDispatch): AsyncResource | undefined {
    const chain: object[] = [];
    for (let link: unknown = handler; isObject(link); link = link.handler) {
      if (typeof link.dispatch !== 'function' || chain.push(link) === DEEPEST_HANDLER_CHAIN) break;
    }
    const earlier = chain.map((link) => this.firstSends.get(link)).find(Boolean);
    const first = earlier ?? { scope: new AsyncResource('UNDICI_CONNTRACE_SEND'), resends: -1 };
    for (const link of chain) this.firstSends.set(link, first);
    dispatch.resendCount = ++first.resends;
    return earlier?.scope;
  }
}
