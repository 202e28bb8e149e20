import type { TrackedRequest } from '../request/tracked-request';

/** A constructor that returns another object has its subclass's private fields put on that. */
class Onto {
  constructor(target: object) {
    return target;
  }
}

/**
 * Leads from undici's request object to ours, as a WeakMap would, and is as invisible. With an
 * entry for every request, a WeakMap keeps the garbage collector busy.
 */
export class RequestTag extends Onto {
  #request: TrackedRequest | undefined;

  static set(raw: object, request: TrackedRequest): void {
    const tagged = #request in raw ? raw : new RequestTag(raw);
    tagged.#request = request;
  }

  /** Throws unless `raw` is an object. */
  static get(raw: object): TrackedRequest | undefined {
    return #request in raw ? raw.#request : undefined;
  }
}
