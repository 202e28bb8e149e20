import { writeSync } from 'node:fs';
import { isatty } from 'node:tty';

const STDERR = 2;
const FULL_PIPE_WAIT_MS = 5;
const FULL_PIPE_WAITS = 20;

export function wantsColour(): boolean {
  const { NO_COLOR, FORCE_COLOR, TERM } = process.env;
  if (NO_COLOR) return false;
  if (FORCE_COLOR !== undefined) return FORCE_COLOR !== '0' && FORCE_COLOR !== 'false';
  return isatty(STDERR) && TERM !== 'dumb';
}

/**
 * Writes to the descriptor itself. `process.stderr` would buffer without limit behind a slow
 * reader, and would turn a closed pipe into an error event that ends the application.
 */
export class Stderr {
  /** Pieces that were not written in full because the reader had stalled. */
  dropped = 0;
  private closed = false;
  private stalled = false;

  write(text: string): void {
    let rest = Buffer.from(text);
    // A reader that is only a little behind is worth waiting for, but only once.
    let waits = this.stalled ? 0 : FULL_PIPE_WAITS;
    while (rest.length > 0 && !this.closed) {
      try {
        rest = rest.subarray(writeSync(STDERR, rest));
        this.stalled = false;
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') {
          this.closed = true;
        } else if (waits-- > 0) {
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, FULL_PIPE_WAIT_MS);
        } else {
          this.stalled = true;
          this.dropped++;
          return;
        }
      }
    }
  }
}
