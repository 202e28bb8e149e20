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
}

/** One request's way from the dispatcher that the caller used down to a client. */
export interface Dispatch {
  readonly outermost: Dispatcher;
  /** The dispatcher just above `innermost`. */
  readonly pool: Dispatcher | undefined;
  readonly innermost: Dispatcher;
  readonly options: DispatchOptions;
  /** Undefined unless an interceptor may send it again. */
  readonly resendCount: number | undefined;
}
