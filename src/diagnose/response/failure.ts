// The evidence about a request that failed after its dial.
import type { RequestFacts, ResponseProgress } from '../../model/facts';
import type { ErrorFacts } from '../../support/errors';
import { count } from '../../support/figures';

export interface RequestFailure {
  readonly request: RequestFacts;
  readonly error: ErrorFacts;
  readonly at: number;
  /** The error is the end of the request's connection, not something that only coincided with it. */
  readonly fromConnection: boolean;
  readonly progress?: ResponseProgress;
}

export function bodyReceived(progress: ResponseProgress | undefined): string {
  if (progress?.bodyBytes === undefined) return '';
  return progress.declaredBytes === undefined
    ? count(progress.bodyBytes, 'byte')
    : `${progress.bodyBytes} of ${count(progress.declaredBytes, 'byte')}`;
}
