// Finds the warnings that an unfinished request has earned by waiting.
import { poolExhausted, unreadBody } from '../../diagnose/warnings';
import type { ResponseProgress } from '../../model/facts';
import type { Diagnosis } from '../../model/vocabulary';
import type { PoolQueues } from '../undici/wrappers/pool-queues';
import { runningAhead } from './standing';
import type { TrackedRequest } from './tracked-request';

/** `mark` changes whenever the caller reads. */
function reading(
  request: TrackedRequest,
): { progress: ResponseProgress; mark: number } | undefined {
  const { stream, connection } = request;
  if (stream !== undefined) {
    const bufferedBytes = stream.readableFlowing === false ? stream.readableLength : 0;
    return {
      progress: { bufferedBytes },
      mark: bufferedBytes + (stream.state.localWindowSize ?? 0) * 2 ** 24,
    };
  }
  const progress = request.progress();
  return progress && connection && { progress, mark: connection.reads };
}

export class Stalls {
  /** Since when the same bytes of a response have been waiting to be read. */
  private readonly unread = new WeakMap<TrackedRequest, { mark: number; since: number }>();

  constructor(private readonly queues: PoolQueues) {}

  examine(request: TrackedRequest, at: number, thresholdMs: number): Diagnosis | undefined {
    if (request.state === 'body') {
      return request.hasWarned('unread_body')
        ? undefined
        : this.examineBody(request, at, thresholdMs);
    }
    if (request.state !== 'queue' || request.hasWarned('pool_exhausted')) return undefined;
    if (at - request.facts.dispatchedAt < thresholdMs) return undefined;
    const load = this.queues.loadAround(request) ?? { running: runningAhead(request) ?? 0 };
    return poolExhausted(request.facts, at, load);
  }

  private examineBody(
    request: TrackedRequest,
    at: number,
    thresholdMs: number,
  ): Diagnosis | undefined {
    const state = reading(request);
    if (state === undefined) return undefined;
    let unread = this.unread.get(request);
    if (unread?.mark !== state.mark)
      this.unread.set(request, (unread = { mark: state.mark, since: at }));
    const warning = unreadBody(request.facts, state.progress, at - unread.since);
    // Time in which nothing was waiting is the server's, not the caller's.
    if (warning === undefined) this.unread.delete(request);
    return at - unread.since >= thresholdMs ? warning : undefined;
  }
}
