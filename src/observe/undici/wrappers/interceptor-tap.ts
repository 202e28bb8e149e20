// Follows a call through undici's interceptors, which can send it again later, from the callback
// of a socket that another caller opened, or fail it with no request on the wire.
import { isObject } from '../../../support/errors';
import { guarded } from '../../../support/faults';
import type { Method } from '../../../support/method-wrap';
import { InterceptedCall } from '../../call/intercepted-call';
import type { DispatchOptions } from '../dispatch';
import { watchHandlerClass } from './handler-errors';

/** The redirect and retry handlers keep a `dispatch`, and pass themselves to it for each send. */
export function isResender(handler: object): boolean {
  return typeof (handler as { dispatch?: unknown }).dispatch === 'function';
}

export class InterceptorTap {
  /** The call that is on its way down through the interceptors right now. */
  private current: InterceptedCall | undefined;
  /** `layer` is where the handler was first seen, which is where it comes back to resend. */
  private readonly byResender = new WeakMap<object, { call: InterceptedCall; layer: object }>();
  /** Null for a handler that the caller has used twice, whose errors may be of either call. */
  private readonly byCallersHandler = new WeakMap<object, InterceptedCall | null>();

  constructor(private readonly failed: (call: InterceptedCall, error: unknown) => void) {}

  /** The call that has reached a dispatcher. What its handler dispatches from there on is not its. */
  takeCall(): InterceptedCall | undefined {
    const call = this.current;
    this.current = undefined;
    return call;
  }

  /** Wraps the `dispatch` of one interceptor. The caller calls the `outermost`. */
  around(original: Method, outermost: boolean, self: unknown, args: unknown[]): unknown {
    const [options, handler] = args;
    const proceed = (): unknown => original.apply(self, args);
    if (!isObject(options) || !isObject(handler)) return proceed();
    return this.run(original, outermost, options, handler, proceed);
  }

  run(
    layer: object,
    outermost: boolean,
    options: DispatchOptions,
    handler: object,
    proceed: (call: InterceptedCall | undefined) => unknown,
  ): unknown {
    const outer = this.current;
    const resends = isResender(handler);
    const earlier = resends ? this.byResender.get(handler) : undefined;
    let call = earlier?.call ?? outer;
    if (earlier?.layer === layer) earlier.call.sendAgain();
    if (call === undefined && (outermost || resends)) {
      call = new InterceptedCall(options);
      // A handler that resends hears the errors of each request, and passes on only the call's.
      const callers = resends ? (handler as { handler?: unknown }).handler : handler;
      if (isObject(callers)) this.watchErrors(callers, call);
    }
    if (call !== undefined && resends && !earlier) this.byResender.set(handler, { call, layer });

    // Only an interceptor has a dispatcher below it that will take the call.
    this.current = typeof layer === 'function' ? call : undefined;
    try {
      return earlier === undefined
        ? proceed(call)
        : earlier.call.scope.runInAsyncScope(proceed, undefined, call);
    } finally {
      this.current = outer;
    }
  }

  handlerFailed(handler: object, error: unknown): void {
    const call = this.byCallersHandler.get(handler);
    if (!call) return;
    this.byCallersHandler.set(handler, null);
    call.scope.runInAsyncScope(this.failed, undefined, call, error);
  }

  private readonly watchErrors = guarded((handler: object, call: InterceptedCall) => {
    if (!watchHandlerClass(handler)) return;
    this.byCallersHandler.set(handler, this.byCallersHandler.has(handler) ? null : call);
  });
}
