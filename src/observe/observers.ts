// The list of observers, which all parts of the tracker report to.
import type { Observer } from '../model/observer';
import { onFault } from '../support/faults';

/** The list is replaced, never changed in place, so that a callback may add or remove an observer. */
let current: readonly Observer[] = [];

export function observers(): readonly Observer[] {
  return current;
}

export function setObservers(next: readonly Observer[]): void {
  current = next;
}

onFault((error) => {
  for (const observer of current) observer.onFault?.(error);
});
