import type {
  ConnectionFacts,
  ConnectionUse,
  DialFacts,
  PeekFailure,
  RequestFacts,
} from '../facts';
import type { UndiciRequest, UndiciResponse } from '../undici-types';
import type { CloseReason, Diagnosis } from '../vocabulary';

/** A consumer of facts. It learns of dials and connections through the requests that it follows. */
export interface Observer {
  readonly stallThresholdMs?: number;
  /**
   * Called in the caller's async context. `standIn` is given for a request that waits in a pool,
   * for which undici has made no request object yet.
   */
  onRequest(request: RequestFacts, standIn?: () => UndiciRequest): RequestObserver | undefined;
  /** Called for every connection, followed or not, and before `onClose`. */
  onPeekFailure?(connection: ConnectionFacts, failure: PeekFailure): void;
  /** Called for every connection, followed or not. */
  onClose?(connection: ConnectionFacts): void;
  /** Something threw where nothing may. */
  onFault?(error: unknown): void;
}

export interface RequestObserver {
  readonly owner: Observer;
  /**
   * Headers can still be added. Return false to stop following the request.
   * `callerHeaders` is what the caller dispatched, or undefined where the dispatch went unseen.
   */
  onCreate?(raw: UndiciRequest, callerHeaders: unknown): boolean;
  /** A dial that this request caused has ended; this can follow `onEnd`. */
  onDial?(dial: DialFacts): void;
  /** Fires again if undici writes the request again on another connection. */
  onWrite?(use: ConnectionUse, raw: UndiciRequest): void;
  /** The final response head. */
  onResponse?(raw: UndiciRequest, response: UndiciResponse): void;
  onWarning?(warning: Diagnosis): void;
  /** Once. The request has no `outcome` if observation stopped before it ended. */
  onEnd(): void;
  /** Shortly after `onEnd`, with the reason if the connection is not kept. */
  onRelease?(closing: CloseReason | undefined): void;
}

/** Replaced, never changed in place, so that a callback may add or remove an observer. */
export const audience: { observers: readonly Observer[] } = { observers: [] };

export function reportFault(error: unknown): void {
  for (const observer of audience.observers) {
    try {
      observer.onFault?.(error);
    } catch {
      // The logger itself is broken, and there is nobody left to tell.
    }
  }
}

/** A throw out of a subscriber, listener or timer would kill the process. */
export function guarded<Args extends unknown[]>(
  callback: (...args: Args) => void,
): (...args: Args) => void {
  return (...args) => {
    try {
      callback(...args);
    } catch (error) {
      reportFault(error);
    }
  };
}

/** One listener's throw must not keep the news from the next. */
export function tell<Listener>(listeners: readonly Listener[], news: (to: Listener) => void): void {
  for (const listener of listeners) {
    try {
      news(listener);
    } catch (error) {
      reportFault(error);
    }
  }
}
