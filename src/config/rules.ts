import { inspect } from 'node:util';
import { PACKAGE_NAME } from '../model/version';

/** What an option takes: a test, and the words for it. */
export type Rule = readonly [accepts: (value: unknown) => boolean, takes: string];

const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const BOOLEAN: Rule = [(value) => typeof value === 'boolean', 'true or false'];
export const FUNCTION: Rule = [(value) => typeof value === 'function', 'a function'];
export const STRINGS: Rule = [
  (value) => Array.isArray(value) && value.every((item) => typeof item === 'string'),
  'an array of strings',
];
export const OBJECT: Rule = [
  (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
  'an object',
];
export const MILLISECONDS: Rule = [
  (value) => typeof value === 'number' && value > 0 && value <= LONGEST_TIMER_MS,
  `a number of milliseconds above 0, at most ${LONGEST_TIMER_MS}`,
];

export function oneOf(...choices: string[]): Rule {
  const words = choices.map((choice) => `'${choice}'`).join(', ');
  return [(value) => choices.includes(value as string), `one of ${words}`];
}

export function check(name: string, value: unknown, [accepts, takes]: Rule): void {
  if (accepts(value)) return;
  const got = inspect(value, { depth: 0, maxStringLength: 40, breakLength: Infinity });
  throw new TypeError(`${PACKAGE_NAME}: ${name} must be ${takes}, but is ${got}`);
}

/** Throws for the first option that breaks its rule. An option left undefined is not set. */
export function checkOptions(options: unknown, rules: Record<string, Rule>, prefix = ''): void {
  check(prefix === '' ? 'the options' : `option ${prefix.slice(0, -1)}`, options, OBJECT);
  for (const [name, rule] of Object.entries(rules)) {
    const value = (options as Record<string, unknown>)[name];
    if (value !== undefined) check(`option ${prefix}${name}`, value, rule);
  }
}
