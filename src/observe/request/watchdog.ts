// The one timer. It is unref'd, and runs only while a request is in flight.
import { AsyncResource } from 'node:async_hooks';
import {
  DEFAULT_HANG_THRESHOLD_MS,
  DEFAULT_STALL_THRESHOLD_MS,
  type Observer,
} from '../../model/observer';
import { clearTimeout, now, setTimeout } from '../../support/clock';
import { guarded } from '../../support/faults';
import { observers } from '../observers';

const SHORTEST_TICK_MS = 5;
const LONGEST_TICK_MS = 100;
/** A timer is always a little late. */
const NOTABLE_LATENESS_MS = 20;

/** A timer keeps the context in which it was set, and would pass a caller's on from tick to tick. */
const NOBODYS_CONTEXT = new AsyncResource('UNDICI_CONNTRACE_WATCHDOG');

export interface Tick {
  readonly at: number;
  /** How long the event loop kept this tick waiting. */
  readonly lateMs: number;
  readonly stallThresholdMs: number;
  readonly hangThresholdMs: number;
}

function shortest(of: (observer: Observer) => number | undefined, byDefault: number): number {
  let found = Infinity;
  for (const observer of observers()) found = Math.min(found, of(observer) ?? Infinity);
  return found === Infinity ? byDefault : found;
}

export class Watchdog {
  private timer: NodeJS.Timeout | undefined;
  private dueAt = Infinity;
  private blockedEarlierMs = 0;
  private stallThresholdMs = DEFAULT_STALL_THRESHOLD_MS;
  private hangThresholdMs = DEFAULT_HANG_THRESHOLD_MS;

  constructor(private readonly onTick: (tick: Tick) => void) {}

  /** To be called when the observers or their settings have changed. */
  readThresholds(): void {
    this.stallThresholdMs = shortest((each) => each.stallThresholdMs, DEFAULT_STALL_THRESHOLD_MS);
    this.hangThresholdMs = shortest((each) => each.hangThresholdMs, DEFAULT_HANG_THRESHOLD_MS);
  }

  start(at: number): void {
    if (this.timer !== undefined) return;
    const quarter = Math.min(this.stallThresholdMs, this.hangThresholdMs) / 4;
    const tickMs = Math.max(SHORTEST_TICK_MS, Math.min(LONGEST_TICK_MS, quarter));
    this.dueAt = at + tickMs;
    this.timer = setTimeout(this.fire, tickMs).unref();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.dueAt = Infinity;
  }

  lateMs(at: number): number {
    return at - this.dueAt > NOTABLE_LATENESS_MS ? at - this.dueAt : 0;
  }

  /** A running total of the time for which the event loop was seen to be blocked. */
  blockedMs(at: number): number {
    return this.blockedEarlierMs + this.lateMs(at);
  }

  private readonly fire = guarded(() => NOBODYS_CONTEXT.runInAsyncScope(() => this.tick()));

  private tick(): void {
    const at = now();
    const lateMs = this.lateMs(at);
    this.blockedEarlierMs += lateMs;
    this.stop();
    this.start(at);
    const { stallThresholdMs, hangThresholdMs } = this;
    this.onTick({ at, lateMs, stallThresholdMs, hangThresholdMs });
  }
}
