import { isObject } from '../../support/errors';

const earlier = new WeakMap<object, readonly unknown[]>();

/** How a connector that redials says which failures came before its final socket or error. */
export function noteEarlierAttempts(outcome: unknown, errors: readonly unknown[]): void {
  if (isObject(outcome)) earlier.set(outcome, errors);
}

export function earlierAttempts(outcome: unknown): readonly unknown[] {
  return (isObject(outcome) && earlier.get(outcome)) || [];
}
