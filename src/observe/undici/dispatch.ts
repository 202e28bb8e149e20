// The parts of undici's dispatchers that are read here.
import type { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';

/** The public face of undici's agents, pools and clients. */
export interface Dispatcher extends EventEmitter {
  readonly closed?: boolean;
  readonly destroyed?: boolean;
  readonly stats?: { readonly queued?: unknown; readonly running?: unknown };
}

/** undici also takes an `EventEmitter`, which has neither field. */
export interface Signal {
  readonly aborted?: unknown;
  readonly reason?: unknown;
}

export interface DispatchOptions {
  readonly origin?: unknown;
  readonly method?: unknown;
  readonly path?: unknown;
  readonly headers?: unknown;
  readonly body?: unknown;
  readonly signal?: Signal | null;
  readonly servername?: unknown;
  readonly maxRedirections?: unknown;
  readonly headersTimeout?: unknown;
  readonly bodyTimeout?: unknown;
}

/** One request's way from the dispatcher that the caller used down to a client. */
export interface Dispatch {
  readonly outermost: Dispatcher;
  /** The dispatcher just above `innermost`. */
  readonly pool: Dispatcher | undefined;
  readonly innermost: Dispatcher;
  readonly options: DispatchOptions;
  /** The handler that `outermost` was given, which is the caller's unless an interceptor made it. */
  readonly firstHandler: object;
}

/** `fetch` makes a plain object for each request, with these two fields beside its methods. */
export function isFetchHandler(handler: object): boolean {
  return (
    'abort' in handler && 'body' in handler && Object.getPrototypeOf(handler) === Object.prototype
  );
}

/** When `fetch` cannot decode a body it aborts the request, and the real error stays here. */
export function errorOfFetchBody(handler: object): unknown {
  return isFetchHandler(handler) ? (handler as { body?: Readable }).body?.errored : undefined;
}

/** Whether the caller of `request` has destroyed the response's body, with an error or without. */
export function callerDestroyedBody(handler: object): boolean {
  const body = (handler as { res?: Readable | null }).res;
  return body?.destroyed === true && 'dump' in body;
}

/** `stream()` has no body to cancel. Without a signal, it aborts only when its destination fails. */
export function abortsOnlyToFail({ firstHandler, options }: Dispatch): boolean {
  // A signal that is an `EventEmitter` does not show whether it has aborted.
  return 'factory' in firstHandler && (!options.signal || options.signal.aborted === false);
}

/** `fetch` sets both of these options for every request, even to values that change nothing. */
export function isFetchDispatch(options: DispatchOptions): boolean {
  return options.maxRedirections === 0 && 'upgrade' in options;
}
