import type { ErrorFacts } from '../facts';
import type { Diagnosis } from '../vocabulary';

const LONGEST_CAUSE_CHAIN = 16;
const LOW_CARDINALITY_TOKEN = /^[\w.-]{1,64}$/;

export function isObject(value: unknown): value is Record<PropertyKey, unknown> {
  return typeof value === 'object' && value !== null;
}

const text = (value: unknown): string | undefined =>
  typeof value === 'string' ? value : undefined;

/** An abort reason can be any value. */
export function describeError(error: unknown): ErrorFacts {
  if (!isObject(error)) return { type: '_OTHER', name: '', message: text(error) ?? '' };
  const name = text(error.name) ?? '';
  const code = text(error.code);
  const type = code ?? name;
  // Node's error for a name with several addresses has an empty message.
  const parts: unknown[] = Array.isArray(error.errors) ? error.errors.slice(0, 4) : [];
  return {
    type: LOW_CARDINALITY_TOKEN.test(type) ? type : '_OTHER',
    name,
    code,
    message:
      text(error.message) ||
      parts.map((part) => (isObject(part) ? text(part.message) : undefined)).join('; '),
    syscall: text(error.syscall),
    address: text(error.address),
  };
}

/** The first answer that `look` gives for an error or one of its causes. */
export function findInCauses<Found>(
  error: unknown,
  look: (link: Record<PropertyKey, unknown>) => Found | undefined,
): Found | undefined {
  let link = error;
  for (let depth = 0; depth < LONGEST_CAUSE_CHAIN && isObject(link); depth++) {
    const found = look(link);
    if (found !== undefined) return found;
    link = link.cause;
  }
  return undefined;
}

export function isDeadline(error: unknown): boolean {
  return findInCauses(error, (link) => link.name === 'TimeoutError' || undefined) ?? false;
}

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
