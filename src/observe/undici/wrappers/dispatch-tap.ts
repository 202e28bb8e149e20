// Follows each request through the `dispatch` of undici's agents, pools and clients, to see what
// no channel reports: a wait in a pool's queue, and a refusal.
import { isObject } from '../../../support/errors';
import { reportFault } from '../../../support/faults';
import type { Method } from '../../../support/method-wrap';
import { isFetchHandler, type Dispatcher } from '../dispatch';
import { watchHandler, type HandlerWatch } from './handler-errors';
import { isResender, type InterceptorTap } from './interceptor-tap';
import type { PoolQueues } from './pool-queues';
import type { SeenDispatch } from './seen-dispatch';

export interface DispatchEvents {
  /** Whether a `fetch` is dispatching whose rejection will be seen in any case. */
  insideWatchedFetch(): boolean;
  refused(dispatch: SeenDispatch, error: unknown): void;
}

export class DispatchTap {
  private current: SeenDispatch | undefined;

  constructor(
    private readonly queues: PoolQueues,
    private readonly interceptors: InterceptorTap,
    private readonly events: DispatchEvents,
  ) {}

  /** The dispatch that is making a request object right now. */
  take(): SeenDispatch | undefined {
    const dispatch = this.current;
    if (dispatch === undefined || dispatch.arrived) return undefined;
    dispatch.arrived = true;
    return dispatch;
  }

  handlerFailed(handler: object, error: unknown): void {
    if (this.current?.handler === handler) this.refused(this.current, error);
  }

  around(dispatcher: Dispatcher, original: Method, args: unknown[]): unknown {
    const options = args[0];
    const handler = args[1];
    if (!isObject(options) || !isObject(handler)) return original.apply(dispatcher, args);

    let dispatch = this.current;
    if (dispatch !== undefined && !dispatch.arrived) {
      // An agent or a pool is passing the request down.
      dispatch.pool = dispatch.innermost;
      dispatch.innermost = dispatcher;
      dispatch.options = options;
      dispatch.handler = handler;
    } else {
      const entry = this.queues.leave(dispatcher, options);
      dispatch = {
        outermost: entry?.dispatch.outermost ?? dispatcher,
        pool: entry?.dispatch.innermost,
        innermost: dispatcher,
        options,
        handler,
        firstHandler: entry?.dispatch.firstHandler ?? handler,
        call: entry?.dispatch.call,
        queuedAt: entry?.queuedAt,
        queued: entry?.request,
        arrived: false,
      };
      // The pool is in the context of the request that has just made room, and not in this one's.
      // eslint-disable-next-line @typescript-eslint/unbound-method -- `this` is passed beside it
      if (entry) return entry.scope.runInAsyncScope(this.forward, this, dispatch, original, args);
    }
    if (dispatch.call === undefined && isResender(handler))
      return this.forwardResender(dispatch, original, args);
    dispatch.call ??= this.interceptors.takeCall();
    return this.forward(dispatch, original, args);
  }

  /** The handler is that of the innermost interceptor, of `RetryAgent` or of `maxRedirections`. */
  private forwardResender(dispatch: SeenDispatch, original: Method, args: unknown[]): unknown {
    return this.interceptors.run(this, false, dispatch.options, dispatch.handler, (call) => {
      dispatch.call = call;
      return this.forward(dispatch, original, args);
    });
  }

  private forward(dispatch: SeenDispatch, original: Method, args: unknown[]): unknown {
    const outer = this.current;
    const dispatcher = dispatch.innermost;
    const watch = this.watchForRefusal(dispatch);
    this.current = dispatch;
    try {
      const result = original.apply(dispatcher, args);
      if (!dispatch.arrived && dispatch.innermost === dispatcher) this.enterIfQueued(dispatch);
      return result;
    } catch (error) {
      // undici throws where the handler has no method for errors that it knows.
      this.refused(dispatch, error);
      throw error;
    } finally {
      this.current = outer;
      watch?.release();
    }
  }

  private watchForRefusal(dispatch: SeenDispatch): HandlerWatch | undefined {
    try {
      const heardAnyway = this.events.insideWatchedFetch() && isFetchHandler(dispatch.firstHandler);
      return heardAnyway ? undefined : watchHandler(dispatch.handler);
    } catch (error) {
      return void reportFault(error);
    }
  }

  private enterIfQueued(dispatch: SeenDispatch): void {
    try {
      dispatch.arrived = this.queues.enterIfQueued(dispatch);
    } catch (error) {
      reportFault(error);
    }
  }

  private refused(dispatch: SeenDispatch, error: unknown): void {
    if (dispatch.arrived) return;
    dispatch.arrived = true;
    try {
      this.events.refused(dispatch, error);
    } catch (fault) {
      reportFault(fault);
    }
  }
}
