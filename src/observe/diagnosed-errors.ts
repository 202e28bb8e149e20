// Remembers the diagnosis of each error that reached a caller.
import type { Diagnosis } from '../model/vocabulary';
import { findInCauses, isObject } from '../support/errors';

/** null: one error failed several requests for different causes, so it names none. */
const diagnoses = new WeakMap<object, Diagnosis | null>();

export function rememberDiagnosis(error: unknown, diagnosis: Diagnosis): void {
  if (!isObject(error)) return;
  const earlier = diagnoses.get(error);
  if (earlier === undefined) diagnoses.set(error, diagnosis);
  else if (earlier?.code !== diagnosis.code) diagnoses.set(error, null);
}

/**
 * The cause of a failure, found by following `cause` from the error that `fetch` or undici gave.
 * Undefined where the evidence does not decide, and for errors that arose while nothing observed.
 */
export function diagnosisOf(error: unknown): Diagnosis | undefined {
  try {
    const found = findInCauses(error, (link) => diagnoses.get(link));
    return found ? { ...found } : undefined;
  } catch {
    // A `cause` getter threw, and the caller is already handling an error.
    return undefined;
  }
}
