import { clearTimeout, setTimeout } from 'node:timers';
import { DEFAULT_STALL_THRESHOLD_MS } from '../../model/observer';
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
  examine(now: number, thresholdMs: number, lateMs: number): void;
}

/** The one timer. It is unref'd, and runs only while a request is in flight. */
export class Watchdog {
  private timer?: NodeJS.Timeout;
  private dueAt = Infinity;

  constructor(private readonly rounds: Rounds) {}

  wake(now: number): void {
    if (this.timer !== undefined) return;
    const tickMs = Math.max(SHORTEST_TICK_MS, Math.min(LONGEST_TICK_MS, stallThresholdMs() / 4));
    this.dueAt = now + tickMs;
    this.timer = setTimeout(this.tick, tickMs).unref();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.dueAt = Infinity;
  }

  lateMs(now: number): number {
    return Math.max(0, now - this.dueAt);
  }

  private readonly tick = guarded(() => {
    const now = performance.now();
    const lateMs = this.lateMs(now);
    this.stop();
    if (this.rounds.busy()) this.wake(now);
    this.rounds.examine(now, stallThresholdMs(), lateMs);
  });
}
