// The warning for a request on which no byte moves.
import type { RequestFacts } from '../../model/facts';
import type { Standing } from '../../model/standing';
import type { Diagnosis } from '../../model/vocabulary';
import { authority, duration } from '../../support/figures';
import { diagnosis } from '../remedy';
import { lengthMismatch } from './request-body';
import { whereItStood } from './where-it-stood';

export function noProgress(request: RequestFacts, standing: Standing): Diagnosis | undefined {
  // A body that waits for its reader is the subject of `unread_body`.
  if (standing.silentMs === undefined || standing.unreadBytes > 0) return undefined;
  return diagnosis(
    'no_progress',
    `The request to ${authority(request.target)} has made no progress for ${duration(standing.silentMs)}.`,
    lengthMismatch(standing.upload)?.message ?? whereItStood(request, standing, true),
  );
}
