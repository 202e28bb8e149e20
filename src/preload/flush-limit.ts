// Stops a flush from keeping the process alive for long once the application has finished.
//
// `process.exit()` would do that too, but it changes the exit code of an unsettled top-level `await`
// and skips `beforeExit`. So the exporter's timers and sockets are let go, and the loop runs dry.
import { createHook } from 'node:async_hooks';
import { Socket } from 'node:net';
import { clearTimeout, setTimeout } from '../support/clock';
import { guarded } from '../support/faults';

const SWEEP_INTERVAL_MS = 50;

/** No documented function gives the sockets themselves. Without this one, the exporter's timeout applies. */
function activeSockets(): Socket[] {
  const handles = (process as { _getActiveHandles?(): unknown[] })._getActiveHandles?.() ?? [];
  return handles.filter((handle) => handle instanceof Socket);
}

/**
 * To be called when the event loop is empty, so that whatever keeps it alive afterwards is due to
 * the flush. Returns the way to call the limit off.
 */
export function limitFlush(limitMs: number): () => void {
  const earlier = new Set(activeSockets());
  const timers = new Set<NodeJS.Timeout>();
  const hook = createHook({
    init(_id, type, _trigger, resource) {
      if (type === 'Timeout') timers.add(resource as NodeJS.Timeout);
    },
  });
  const sweep = guarded(() => {
    // An exporter answers a closed socket with a timer for its next attempt.
    next = setTimeout(sweep, SWEEP_INTERVAL_MS).unref();
    for (const timer of timers) timer.unref();
    timers.clear();
    for (const socket of activeSockets()) {
      const isStdio = 'fd' in socket;
      if (earlier.has(socket) || isStdio) continue;
      // A pending connect or write keeps the loop alive even when its socket does not.
      if (socket.connecting || socket.writableLength > 0) socket.destroy();
      else socket.unref();
    }
  });
  let next: NodeJS.Timeout = setTimeout(sweep, limitMs).unref();
  hook.enable();
  return () => {
    hook.disable();
    clearTimeout(next);
  };
}
