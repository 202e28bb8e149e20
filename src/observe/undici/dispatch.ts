// The parts of undici's dispatchers that are read here.
import type { EventEmitter } from 'node:events';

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
}

/** One request's way from the dispatcher that the caller used down to a client. */
export interface Dispatch {
  readonly outermost: Dispatcher;
  /** The dispatcher just above `innermost`. */
  readonly pool: Dispatcher | undefined;
  readonly innermost: Dispatcher;
  readonly options: DispatchOptions;
  /** Set where `fetch` dispatched it with no interceptor in between. */
  readonly fetchHandler: FetchHandler | undefined;
}

/** `body` is the stream of the response's bytes, before they are decoded. */
export interface FetchHandler {
  readonly body: { readonly errored?: unknown } | null;
}

/** `fetch` makes a plain object for each request, with these two fields beside its methods. */
export function asFetchHandler(handler: object): FetchHandler | undefined {
  const fits =
    'abort' in handler && 'body' in handler && Object.getPrototypeOf(handler) === Object.prototype;
  return fits ? (handler as FetchHandler) : undefined;
}

/** `fetch` sets both of these options for every request, even to values that change nothing. */
export function isFetchDispatch(options: DispatchOptions): boolean {
  return options.maxRedirections === 0 && 'upgrade' in options;
}
