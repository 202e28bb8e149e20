// A process can hold several copies of undici. All dispatchers of one copy inherit one `dispatch`.
import { isObject } from '../../support/errors';
import { loadedModules } from '../../support/loaded-modules';
import { wrapMethod, type Method } from '../../support/method-wrap';
import type { Dispatch, Dispatcher } from './dispatch';
import type { DispatchTap } from './dispatch-tap';

/** Where every copy, Node's own included, keeps the global dispatcher for the others to find. */
const GLOBAL_DISPATCHERS = [1, 2].map((api) => Symbol.for(`undici.globalDispatcher.${api}`));
const CLIENT_FILE = /undici[^\\/]*[\\/]lib[\\/](?:dispatcher[\\/])?client\.js$/;

const bases = new Set<object>();
/** The wrappers in place, with the way to take each off. */
const wrapped = new Map<object, () => boolean>();
let tap: DispatchTap | undefined;
let searchedModules = false;

function baseOf(dispatcher: unknown): object | undefined {
  for (let link = dispatcher; isObject(link); link = Object.getPrototypeOf(link)) {
    const destroyed = Object.getOwnPropertyDescriptor(link, 'destroyed');
    if (destroyed?.get !== undefined && Object.hasOwn(link, 'dispatch')) return link;
  }
  return undefined;
}

function wrap(base: object): void {
  if (tap === undefined || wrapped.has(base)) return;
  const original = Reflect.get(base, 'dispatch') as Method;
  // `compose()` keeps a bound copy of this for good, so it looks up the tap on each call.
  const unwrap = wrapMethod(base, 'dispatch', function dispatch(...args) {
    return tap === undefined
      ? original.apply(this, args)
      : tap.around(this as Dispatcher, original, args);
  });
  wrapped.set(base, unwrap);
}

/** Returns whether it belongs to a copy of undici. */
function add(dispatcher: unknown): boolean {
  const base = baseOf(dispatcher);
  if (base === undefined) return false;
  bases.add(base);
  wrap(base);
  return true;
}

export function addClientClass(Client: unknown): boolean {
  return typeof Client === 'function' && add(Client.prototype);
}

/** Looks for copies that are loaded already. Returns whether it found a new one. */
export function findCopies(searchModulesAgain: boolean): boolean {
  const known = bases.size;
  for (const key of GLOBAL_DISPATCHERS) add(Reflect.get(globalThis, key));
  if (searchModulesAgain || !searchedModules) {
    searchedModules = true;
    for (const [file, loaded] of loadedModules()) {
      if (CLIENT_FILE.test(file)) addClientClass(loaded?.exports);
    }
  }
  return bases.size > known;
}

export function tapCopies(newTap: DispatchTap): void {
  tap = newTap;
  for (const base of bases) wrap(base);
  findCopies(false);
}

export function untapCopies(): void {
  tap = undefined;
  for (const [base, unwrap] of wrapped) if (unwrap()) wrapped.delete(base);
}

const searchedFor = new WeakSet<object>();

/** Whether the request cannot have waited unseen in a pool before undici created it. */
export function waitIsSeen(raw: object, dispatch: Dispatch | undefined): boolean {
  if (dispatch !== undefined) {
    // A client that a pool listens to, called by nothing seen, was called from the pool's queue.
    return dispatch.pool !== undefined || dispatch.innermost.listenerCount('drain') === 0;
  }
  // Node loads its own copy inside the first `fetch`, which finds no queue before it.
  const requestClass = raw.constructor;
  if (searchedFor.has(requestClass)) return false;
  searchedFor.add(requestClass);
  return findCopies(true);
}
