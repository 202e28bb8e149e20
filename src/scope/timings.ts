import { lengthOf, type DialFacts, type RequestFacts } from '../model/facts';
import type { RequestTimings } from './types';

/** `dial` is the latest that the request caused. */
export function timingsOf(request: RequestFacts, dial: DialFacts | undefined): RequestTimings {
  const { queue, use, dispatchedAt, respondedAt, endedAt } = request;
  const timings: RequestTimings = {};
  if (queue !== undefined) timings.queueMs = lengthOf(queue);
  if (dial !== undefined) timings.connectMs = lengthOf(dial);
  for (const phase of (request.unfinishedDial ?? dial)?.phases ?? []) {
    const key = `${phase.kind}Ms` as const;
    timings[key] = (timings[key] ?? 0) + lengthOf(phase);
  }
  if (use !== undefined && request.waitSeen) timings.waitMs = use.writtenAt - dispatchedAt;
  if (use !== undefined && respondedAt !== undefined) {
    timings.timeToHeadersMs = respondedAt - use.writtenAt;
  }
  if (endedAt !== undefined && respondedAt !== undefined) timings.bodyMs = endedAt - respondedAt;
  if (endedAt !== undefined) timings.totalMs = endedAt - dispatchedAt;
  return timings;
}
