// Hears the errors that undici tells to a handler and to no channel: a refusal inside `dispatch`,
// the end of a request in a pool's queue, and an interceptor's own failure.
import { isObject } from '../../../support/errors';
import { reportFault } from '../../../support/faults';
import type { Method } from '../../../support/method-wrap';
import { WrapperSet } from './wrapper-set';

/** The older and the newer kind of handler, and where each has the error among its arguments. */
const ERROR_METHODS = [
  { name: 'onError', errorAt: 0 },
  { name: 'onResponseError', errorAt: 1 },
] as const;
/** An application could make a new class for each request. */
const MOST_CLASSES = 32;

type Listener = (handler: object, error: unknown) => void;
type Handler = Record<string, unknown>;

let listener: Listener | undefined;
const classes = new WrapperSet();

function wrapErrorMethod(original: Method, errorAt: number): Method {
  return function onError(...args) {
    try {
      if (isObject(this)) listener?.(this, args[errorAt]);
    } catch (error) {
      reportFault(error);
    }
    return original.apply(this, args);
  };
}

/** Does what `Reflect.set` does, several times as fast. */
function trySet(handler: Handler, name: string, value: unknown): boolean {
  try {
    handler[name] = value;
    return true;
  } catch {
    return false;
  }
}

/** The wrapper on one handler object. However many requests share the handler, there is one. */
export class HandlerWatch {
  private users = 0;
  private original: unknown;
  private wrapper: Method | undefined;
  private inPlace = false;

  constructor(
    private readonly handler: Handler,
    private readonly method: (typeof ERROR_METHODS)[number],
    private readonly inherited: boolean,
  ) {}

  retain(): this {
    this.users++;
    if (this.inPlace) return this;
    const { name, errorAt } = this.method;
    const current = this.handler[name];
    if (current !== this.original) this.wrapper = wrapErrorMethod(current as Method, errorAt);
    this.original = current;
    // This fails for a frozen handler, whose errors then go unheard.
    this.inPlace = trySet(this.handler, name, this.wrapper);
    return this;
  }

  release(): void {
    const { handler, method } = this;
    // If somebody has wrapped it since, ours stays beneath theirs and serves the next request too.
    if (--this.users > 0 || handler[method.name] !== this.wrapper) return;
    if (this.inherited) Reflect.deleteProperty(handler, method.name);
    else trySet(handler, method.name, this.original);
    this.inPlace = false;
  }
}

const watches = new WeakMap<object, HandlerWatch>();

/** Returns whether the handler's errors are heard from now on, through its class. */
export function watchHandlerClass(handler: object): boolean {
  if (Object.hasOwn(handler, 'onError') || Object.hasOwn(handler, 'onResponseError')) return false;
  const prototype = Object.getPrototypeOf(handler) as object | null;
  if (prototype === null || prototype === Object.prototype) return false;
  if (classes.has(prototype)) return true;
  if (classes.size === MOST_CLASSES) return false;
  for (const { name, errorAt } of ERROR_METHODS) {
    classes.add(prototype, name, (original) => wrapErrorMethod(original, errorAt));
  }
  return true;
}

/** Hears the handler's errors until the result, if there is one, is released. */
export function watchHandler(handler: object): HandlerWatch | undefined {
  if (watchHandlerClass(handler)) return undefined;
  let watch = watches.get(handler);
  if (watch === undefined) {
    const method = ERROR_METHODS['onRequestStart' in handler || !('onError' in handler) ? 1 : 0];
    if (typeof (handler as Handler)[method.name] !== 'function') return undefined;
    watch = new HandlerWatch(handler as Handler, method, !Object.hasOwn(handler, method.name));
    watches.set(handler, watch);
  }
  return watch.retain();
}

export function listenToHandlers(next: Listener | undefined): void {
  listener = next;
  if (next === undefined) classes.removeAll();
}
