// This host ran out of files or ports.
import type { Diagnosis } from '../../model/vocabulary';
import type { ErrorFacts } from '../../support/errors';
import { count } from '../../support/figures';
import { diagnosis, remedy, sentences } from '../remedy';
import type { DialFailure } from './failure';

/** With fewer sockets than this, undici's share of any limit is slight. */
export const MANY_SOCKETS = 20;

export const capConnections = remedy(
  'cap-connections',
  'Share one Agent between all requests, and cap its `connections`.',
);
const raiseFileLimit = remedy(
  'raise-file-limit',
  'If the process needs that many files, raise its limit (ulimit -n).',
);

export function isOutOfFiles({ code }: ErrorFacts): boolean {
  return code === 'EMFILE' || code === 'ENFILE';
}

export function socketsHeld({ load }: DialFailure): string | undefined {
  return (
    load &&
    `undici had ${count(load.connections, 'connection')} open and ${count(load.dials, 'dial')} under way.`
  );
}

export function outOfFiles(failure: DialFailure): string {
  const { error, load } = failure;
  const ofProcess = error.code === 'EMFILE';
  return sentences(
    `${ofProcess ? 'This process' : 'The whole system'} has reached its limit on open files, and each socket is one.`,
    socketsHeld(failure),
    load !== undefined && load.connections + load.dials >= MANY_SOCKETS && capConnections(),
    ofProcess && raiseFileLimit(),
  );
}

export function portsExhausted(failure: DialFailure, peer: string): Diagnosis {
  return diagnosis(
    'ports_exhausted',
    `The system had no local address and port free for a connection to ${peer} (${failure.error.code}).`,
    socketsHeld(failure),
    'A closed connection keeps its port for about a minute more.',
    capConnections(),
  );
}
