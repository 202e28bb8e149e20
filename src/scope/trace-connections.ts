import { AsyncLocalStorage } from 'node:async_hooks';
import { check, checkOptions, FUNCTION } from '../config/rules';
import { Scope, ScopeObserver } from './scope';
import type { ConnectionHooks, ConnectionTraceResult } from './types';

const HOOK_RULES = {
  onAcquire: FUNCTION,
  onRelease: FUNCTION,
  onClose: FUNCTION,
  onPeekFailure: FUNCTION,
};

const storage = new AsyncLocalStorage<Scope>();
const observer = new ScopeObserver(() => storage.getStore());
let openScopes = 0;

/**
 * Runs `callback`, and reports the undici and `fetch` requests that it starts before it settles.
 * It needs no SDK and no flag. Calls nest and run side by side; a rejection passes through.
 */
export async function traceConnections<Result>(
  callback: () => Result | PromiseLike<Result>,
  hooks: ConnectionHooks = {},
): Promise<ConnectionTraceResult<Result>> {
  check('the callback of traceConnections', callback, FUNCTION);
  checkOptions(hooks, HOOK_RULES);
  let outer = storage.getStore();
  // Settled scopes are skipped, or a call that schedules the next would chain them for ever.
  while (outer?.open === false) outer = outer.outer;
  const scope = new Scope(hooks, outer);
  openScopes++;
  observer.hold();
  try {
    const result = await storage.run(scope, callback);
    return { result, requests: scope.requests };
  } finally {
    scope.open = false;
    // A socket opened in the callback keeps the scope alive, and should not keep its requests.
    scope.requests = [];
    // Before Node 24, an enabled store slows every promise in the process.
    if (--openScopes === 0) storage.disable();
    observer.release();
  }
}
