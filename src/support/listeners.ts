import type { EventEmitter } from 'node:events';
import { guarded } from './faults';

type Listener = (...args: unknown[]) => void;

/** Listeners on somebody else's emitter: they run first, never throw, and come off together. */
export class Listeners {
  private added: [event: string | symbol, listener: Listener][] = [];

  constructor(private emitter: EventEmitter | undefined) {}

  on<Args extends unknown[]>(event: string | symbol, callback: (...args: Args) => void): this {
    const listener = guarded(callback) as Listener;
    this.added.push([event, listener]);
    // Unlike a stream's `on`, this never starts the flow of data.
    this.emitter?.prependListener(event, listener);
    return this;
  }

  removeAll(): void {
    for (const [event, listener] of this.added) this.emitter?.removeListener(event, listener);
    this.added = [];
    this.emitter = undefined;
  }
}
