// Wraps the global `fetch` and npm undici's, since no channel says how a call of either ends.
import { isPromise } from 'node:util/types';
import { reportFault } from '../../../support/faults';
import type { Method } from '../../../support/method-wrap';

/** None of these may throw. */
export interface FetchEvents<Call> {
  /** Runs before the real `fetch`, and `returned` runs straight after it. */
  called(input: unknown, init: unknown): Call | undefined;
  returned(call: Call, endWillBeSeen: boolean): void;
  resolved(call: Call, response: unknown): void;
  rejected(call: Call, error: unknown): void;
}

let events: FetchEvents<unknown> | undefined;
/** The objects whose `fetch` is wrapped now, with the function that each had. */
const originals = new Map<object, Method>();
const wrappers = new WeakMap<Method, Method>();
const ownWrappers = new WeakSet<Method>();

/** Another wrapper may return a promise with methods of its own, which a derived one would lack. */
function isPlainPromise(value: unknown): value is Promise<unknown> {
  return (
    isPromise(value) && value.constructor.name === 'Promise' && Object.keys(value).length === 0
  );
}

function apply(original: Method, self: unknown, args: unknown[]): unknown {
  const listener = events;
  const call = listener?.called(args[0], args[1]);
  if (listener === undefined || call === undefined) return Reflect.apply(original, self, args);
  let result: unknown;
  let watched = false;
  try {
    result = Reflect.apply(original, self, args);
    watched = isPlainPromise(result);
  } finally {
    listener.returned(call, watched);
  }
  if (!watched) return result;
  // The caller gets the derived promise, so that a rejection which it ignores stays unhandled.
  return (result as Promise<unknown>).then(
    (response) => {
      listener.resolved(call, response);
      return response;
    },
    (error: unknown) => {
      listener.rejected(call, error);
      throw error;
    },
  );
}

/** `holder` is `globalThis`, or undici's exports. */
export function wrapFetch(holder: object): void {
  try {
    if (events === undefined || originals.has(holder)) return;
    const original = Reflect.get(holder, 'fetch') as Method | undefined;
    if (typeof original !== 'function' || ownWrappers.has(original)) return;
    // A proxy has the function's name, length and properties, even those that are set later.
    const wrapper = wrappers.get(original) ?? new Proxy(original, { apply });
    wrappers.set(original, wrapper);
    ownWrappers.add(wrapper);
    if (Reflect.set(holder, 'fetch', wrapper)) originals.set(holder, original);
  } catch (error) {
    reportFault(error);
  }
}

/** A wrapper that somebody has captured or wrapped since stays, and only passes calls on. */
export function listenToFetch<Call>(next: FetchEvents<Call> | undefined): void {
  events = next;
  if (next !== undefined) return;
  for (const [holder, original] of originals) {
    if (Reflect.get(holder, 'fetch') === wrappers.get(original))
      Reflect.set(holder, 'fetch', original);
  }
  originals.clear();
}

export function isListeningToFetch(): boolean {
  return events !== undefined;
}
