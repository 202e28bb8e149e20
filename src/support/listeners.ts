// Listens to emitters that belong to somebody else.
import type { EventEmitter } from 'node:events';
import { reportFault } from './faults';

type Handlers<Owner> = Record<string | symbol, (owner: Owner, ...args: never[]) => void>;
type Listener = (this: EventEmitter, ...args: unknown[]) => void;

/**
 * A set of listeners that run first, never throw, and come off together. All emitters share the
 * same functions, and each call finds the owner that was attached to its emitter.
 */
export class Listeners<Owner> {
  private readonly owners = new WeakMap<EventEmitter, Owner>();
  private readonly listeners: { event: string | symbol; listener: Listener }[];

  constructor(handlers: Handlers<Owner>) {
    const { owners } = this;
    this.listeners = Reflect.ownKeys(handlers).map((event) => {
      const handler = handlers[event];
      function listener(this: EventEmitter, ...args: unknown[]): void {
        try {
          const owner = owners.get(this);
          if (owner !== undefined) handler?.(owner, ...(args as never[]));
        } catch (error) {
          reportFault(error);
        }
      }
      return { event, listener };
    });
  }

  attach(emitter: EventEmitter, owner: Owner): void {
    const listening = this.owners.has(emitter);
    this.owners.set(emitter, owner);
    if (listening) return;
    // Unlike a stream's `on`, this never starts the flow of data.
    for (const { event, listener } of this.listeners) {
      emitter.prependListener(event, listener);
    }
  }

  /** Does nothing if another owner has taken the emitter over. */
  detach(emitter: EventEmitter | undefined, owner: Owner): void {
    if (emitter === undefined || this.owners.get(emitter) !== owner) return;
    this.owners.delete(emitter);
    for (const { event, listener } of this.listeners) {
      emitter.removeListener(event, listener);
    }
  }
}
