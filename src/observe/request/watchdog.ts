import { DEFAULT_STALL_THRESHOLD_MS } from '../../model/observer';
import { clearTimeout, now, setTimeout } from '../../support/clock';
import { guarded } from '../../support/faults';
import { observers } from '../observers';

const SHORTEST_TICK_MS = 5;
const LONGEST_TICK_MS = 100;

function stallThresholdMs(): number {
  let shortest = Infinity;
  for (const observer of observers()) {
    shortest = Math.min(shortest, observer.stallThresholdMs ?? Infinity);
  }
  return shortest === Infinity ? DEFAULT_STALL_THRESHOLD_MS : shortest;
}

export interface Rounds {
  busy(): boolean;
  /** `lateMs` is how long the event loop kept this round waiting. */
  examine(at: number, thresholdMs: number, lateMs: number): void;
}

/** The one timer. It is unref'd, and runs only while a request is in flight. */
export class Watchdog {
  private timer?: NodeJS.Timeout;
  private dueAt = Infinity;

  constructor(private readonly rounds: Rounds) {}

  wake(at: number): void {
    if (this.timer !== undefined) return;
    const tickMs = Math.max(SHORTEST_TICK_MS, Math.min(LONGEST_TICK_MS, stallThresholdMs() / 4));
    this.dueAt = at + tickMs;
    this.timer = setTimeout(this.tick, tickMs).unref();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.dueAt = Infinity;
  }

  lateMs(at: number): number {
    return Math.max(0, at - this.dueAt);
  }

  private readonly tick = guarded(() => {
    const at = now();
    const lateMs = this.lateMs(at);
    this.stop();
    if (this.rounds.busy()) this.wake(at);
    this.rounds.examine(at, stallThresholdMs(), lateMs);
  });
}
