import { isMainThread } from 'node:worker_threads';

/** The longest that a collector that is down may hold up an exit. */
const FLUSH_LIMIT_MS = 2000;

export interface LastWords {
  /** Undefined if there is nothing to send. Never rejects. */
  flush(): Promise<unknown> | undefined;
  /** Whether a request has started since the last call. */
  takeNews(): boolean;
  /** Synchronous, and the last thing before the process ends. */
  finish(): void;
}

function onSignal(signal: NodeJS.Signals, words: LastWords): void {
  // First, and gone before the others run: libraries count listeners to decide who ends the process.
  process.prependOnceListener(signal, () => {
    const flushed = words.flush();
    if (process.listenerCount(signal) > 0) return;
    let dying = false;
    const die = (): void => {
      if (dying) return;
      dying = true;
      words.finish();
      process.kill(process.pid, signal);
    };
    if (flushed === undefined) return die();
    setTimeout(die, FLUSH_LIMIT_MS);
    void flushed.then(die);
  });
}

/** Has the last words said however the process ends, which it still does in its own way. */
export function beforeEnd(words: LastWords): void {
  let flushedOnce = false;
  process.on('beforeExit', () => {
    // A flush wakes the event loop, and so brings on the next `beforeExit`.
    if (!words.takeNews() && flushedOnce) return;
    flushedOnce = true;
    // An exporter that sends with `fetch` must not earn itself another flush.
    const flushed = words.flush()?.then(() => words.takeNews());
    // Unless the application has a hook here too, only the exporter's retries keep the process up.
    if (flushed === undefined || process.listenerCount('beforeExit') > 1) return;
    const limit = setTimeout(() => process.exit(), FLUSH_LIMIT_MS).unref();
    void flushed.then(() => clearTimeout(limit));
  });
  process.on('exit', () => words.finish());
  if (!isMainThread) return;
  onSignal('SIGTERM', words);
  onSignal('SIGINT', words);
}
