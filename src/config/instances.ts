import type { Privacy } from '../support/redact';

/** An enabled instrumentation, of this or another copy of the package. */
export interface Instance {
  lead(): void;
  standBy(): void;
  privacy(): Privacy;
  adopt(span: object, request: object): void;
}

const REGISTRY = Symbol.for('undici-conntrace.instances');
const registry = globalThis as { [REGISTRY]?: Instance[] };

/**
 * Only one instance reports, or everything would count twice. It is the latest to be enabled, so
 * that an application's own, with its options, takes over from the preload's.
 */
export function leader(): Instance | undefined {
  return registry[REGISTRY]?.at(-1);
}

export function enrol(instance: Instance): void {
  const previous = leader();
  (registry[REGISTRY] ??= []).push(instance);
  // In this order, so that connections stay under watch throughout.
  instance.lead();
  previous?.standBy();
}

export function withdraw(instance: Instance): void {
  const wasLeader = leader() === instance;
  registry[REGISTRY] = registry[REGISTRY]?.filter((other) => other !== instance);
  if (!wasLeader) return;
  leader()?.lead();
  instance.standBy();
}
