import { poolExhausted, unreadBody } from '../../diagnose/warnings';
import type { ResponseProgress } from '../../model/facts';
import type { Diagnosis } from '../../model/vocabulary';
import type { PoolQueues } from '../undici/pool-queues';
import type { TrackedRequest } from './tracked-request';

/** The requests running where this one waits inside a client; undefined unless it surely does. */
export function runningAhead(request: TrackedRequest): number | undefined {
  if (request.sent || request.dialStart !== undefined || request.dial !== undefined) return;
  const { connections, dials } = request.origin;
  for (const dial of dials) if (dial.cause === undefined) return undefined;
  let running = 0;
  for (const { activeRequests } of connections) {
    // An older undici may be running it over HTTP/2 without saying so.
    if (activeRequests === undefined) return undefined;
    running += activeRequests;
  }
  return running;
}

/** `mark` changes whenever the caller reads. */
function reading(
  request: TrackedRequest,
): { progress: ResponseProgress; mark: number } | undefined {
  const { stream, watch } = request;
  if (stream !== undefined) {
    const bufferedBytes = stream.readableFlowing === false ? stream.readableLength : 0;
    return {
      progress: { bufferedBytes },
      mark: bufferedBytes + (stream.state.localWindowSize ?? 0) * 2 ** 24,
    };
  }
  const progress = watch?.progress(request);
  return progress && watch && { progress, mark: watch.reads };
}

function examineBody(
  request: TrackedRequest,
  now: number,
  thresholdMs: number,
): Diagnosis | undefined {
  const state = reading(request);
  if (state === undefined) return undefined;
  if (request.unread?.mark !== state.mark) request.unread = { mark: state.mark, since: now };
  const unreadMs = now - request.unread.since;
  const warning = unreadBody(request, state.progress, unreadMs);
  // Time in which nothing was waiting is the server's, not the caller's.
  if (warning === undefined) request.unread = undefined;
  return unreadMs >= thresholdMs ? warning : undefined;
}

/** The warning, if any, that an unfinished request has earned by now. */
export function examine(
  request: TrackedRequest,
  queues: PoolQueues,
  now: number,
  thresholdMs: number,
): Diagnosis | undefined {
  if (request.statusCode !== undefined) {
    return request.hasWarned('unread_body') ? undefined : examineBody(request, now, thresholdMs);
  }
  if (now - request.dispatchedAt < thresholdMs || request.hasWarned('pool_exhausted')) return;
  if (request.sent) return undefined;
  const load = queues.loadAround(request) ?? { running: runningAhead(request) ?? 0 };
  return poolExhausted(request, now, load);
}
