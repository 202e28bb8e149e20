// undici dials again and again for one request, and never writes it.
import type { Origin, PeekFailure } from '../../model/facts';
import type { CloseReason, Diagnosis } from '../../model/vocabulary';
import { authority, duration } from '../../support/figures';
import { waitForRequest } from '../common-remedies';
import { diagnosis } from '../remedy';

export interface RedialEvidence {
  readonly origin: Origin;
  readonly dials: number;
  readonly elapsedMs: number;
  /** What ended the latest of them. */
  readonly last: PeekFailure['kind'] | CloseReason | 'failed_dial';
}

function explain(last: RedialEvidence['last']): string {
  if (last === 'early_response') {
    return `The server sent bytes before the request, so undici dropped the connection. ${waitForRequest()}`;
  }
  return last === 'failed_dial'
    ? 'The last dial failed with an error that undici answers by dialling again, as when a proxy closes on a CONNECT.'
    : `The last connection ended with ${last} before its first request.`;
}

export function redialLoop({ origin, dials, elapsedMs, last }: RedialEvidence): Diagnosis {
  return diagnosis(
    'redial_loop',
    `undici has dialled ${authority(origin)} ${dials} times in ${duration(elapsedMs)} without writing the request, and it does not stop by itself.`,
    explain(last),
  );
}
