// The caller's signal has ended a call: `deadline_exceeded` for a timeout, else `caller_aborted`.
import type { RequestFacts } from '../../model/facts';
import type { Standing } from '../../model/standing';
import type { Diagnosis } from '../../model/vocabulary';
import { authority, duration } from '../../support/figures';
import { diagnosis, remedy } from '../remedy';
import { whereItStood } from './where-it-stood';

/** Less than this, and the time that a call spent before its request is only bookkeeping. */
const NOTABLE_EARLIER_MS = 100;

const newSignal = remedy(
  'new-signal-for-each-call',
  'A timeout runs from the moment that its signal is made, so make a new signal for each call.',
);

const codeOf = (deadline: boolean): Diagnosis['code'] =>
  deadline ? 'deadline_exceeded' : 'caller_aborted';
const whatHappened = (deadline: boolean): string =>
  deadline ? "The caller's deadline passed" : 'The caller aborted';

function spentSignal(deadline: boolean): Diagnosis {
  const state = deadline ? 'timed out' : 'been aborted';
  return diagnosis(
    codeOf(deadline),
    `The caller's signal had ${state} before the call began, so nothing was sent.`,
    deadline && newSignal(),
  );
}

/** `endedAt` is later than `standing.at` where undici held the abort back until the request's turn. */
export function diagnoseAbort(
  deadline: boolean,
  request: RequestFacts,
  standing: Standing,
  endedAt: number,
): Diagnosis {
  if (standing.abortedBeforeStart) {
    if (request.resendCount === 0) return spentSignal(deadline);
    return diagnosis(
      codeOf(deadline),
      `${whatHappened(deadline)} in the pause before a retry of the request to ${authority(request.target)}, which was therefore never sent. undici told the caller only when the pause was over.`,
    );
  }
  const { at, callStartedAt = request.dispatchedAt } = standing;
  const heldBack = endedAt > at;
  const elapsed = `${heldBack ? 'at most ' : ''}${duration(at - request.dispatchedAt)}`;
  const earlierMs = request.dispatchedAt - callStartedAt;
  const earlier = request.resendCount > 0 ? 'on earlier hops' : 'before it dispatched the request';
  return diagnosis(
    codeOf(deadline),
    `${whatHappened(deadline)} ${elapsed} into the request to ${authority(request.target)}.`,
    whereItStood(request, standing, deadline),
    earlierMs > NOTABLE_EARLIER_MS &&
      `The call had already spent ${duration(earlierMs)} ${earlier}.`,
    heldBack &&
      `undici told the caller only ${duration(endedAt - at)} later, when the request's turn came.`,
  );
}

/** For a call that had no request in flight. `last` is its latest, if it had one. */
export function diagnoseAbortBetweenRequests(
  deadline: boolean,
  elapsedMs: number,
  last: RequestFacts | undefined,
  abortedBeforeStart: boolean | undefined,
): Diagnosis {
  if (abortedBeforeStart) return spentSignal(deadline);
  const opening = whatHappened(deadline);
  // undici can hold the news of an abort back, so the time is that of the call's end.
  const closing = `The call ended after ${duration(elapsedMs)}.`;
  if (last === undefined)
    return diagnosis(
      codeOf(deadline),
      `${opening} before any request of the call was seen to reach a pool or a client. ${closing}`,
    );
  const result = last.statusCode ?? last.error?.type ?? 'no response';
  return diagnosis(
    codeOf(deadline),
    `${opening} while no request was in flight. The last one to ${authority(last.target)} had ended with ${result}. ${closing}`,
  );
}
