// Finds the warnings that an unfinished request has earned by waiting.
import { poolExhausted } from '../../diagnose/warnings/pool-exhausted';
import { unreadBody, waitsForReader, type Reader } from '../../diagnose/warnings/unread-body';
import type { QueueFacts } from '../../model/circumstances';
import type { Origin, ResponseProgress } from '../../model/facts';
import type { Diagnosis } from '../../model/vocabulary';
import { duration } from '../../support/figures';
import { isFetchDispatch } from '../undici/dispatch';
import { clientQueueFacts, poolQueueFacts } from '../undici/private-fields';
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

function readerOf(request: TrackedRequest): Reader {
  const { caller, dispatch, facts } = request;
  if (caller !== undefined) return caller.lastHop === request ? 'caller' : 'fetch';
  const redirect = [301, 302, 303, 307, 308].includes(facts.statusCode ?? 0);
  return redirect && (dispatch === undefined || isFetchDispatch(dispatch.options))
    ? 'either'
    : 'caller';
}

export class Stalls {
  /** Since when the same bytes of a response have been waiting to be read. */
  private readonly unread = new WeakMap<TrackedRequest, { mark: number; since: number }>();
  /** A pool is read once for each tick, however many of its requests are examined in it. */
  private readonly pools = new WeakMap<object, { at: number; facts: QueueFacts }>();
  /** Neighbours in a pool's backlog earn the same words, and so they share one message. */
  private lastWarned:
    | { queue: QueueFacts; target: Origin; waited: string; warning: Diagnosis | undefined }
    | undefined;

  examine(request: TrackedRequest, at: number, thresholdMs: number): Diagnosis | undefined {
    if (request.state === 'body') return this.examineBody(request, at, thresholdMs);
    const waits = request.needsConnection && request.dial?.state !== 'dialling';
    if (!waits || request.hasWarned('pool_exhausted')) return undefined;
    if (at - request.facts.dispatchedAt < thresholdMs) return undefined;
    const queue = this.queueOf(request, at);
    if (queue === undefined) return undefined;
    const { target, dispatchedAt } = request.facts;
    const waited = duration(at - dispatchedAt);
    const last = this.lastWarned;
    if (last?.queue === queue && last.target === target && last.waited === waited)
      return last.warning;
    const warning = poolExhausted(request.facts, at, queue);
    if (queue.place === 'pool') this.lastWarned = { queue, target, waited, warning };
    return warning;
  }

  private queueOf(request: TrackedRequest, at: number): QueueFacts | undefined {
    const { dispatch, origin } = request;
    const inPool = this.poolAround(request, at);
    const running = inPool?.running ?? runningAhead(request);
    // A server that allows no streams leaves a request waiting with nothing running.
    if (!running && !origin.hasUnnamedRequests) return undefined;
    if (dispatch === undefined) return running ? { place: undefined, running } : undefined;
    if (inPool !== undefined) return inPool;
    const inClient = clientQueueFacts(dispatch);
    // Where undici does not name its requests, this one may be running and not waiting.
    if (running === undefined && (inClient.maxStreams !== 0 || inClient.running !== 0)) return;
    return { place: undefined, ...inClient, running: inClient.running ?? running ?? 0 };
  }

  private poolAround(request: TrackedRequest, at: number): QueueFacts | undefined {
    const pool = request.waitsInPool ? request.dispatch?.innermost : undefined;
    if (pool === undefined) return undefined;
    const known = this.pools.get(pool);
    if (known?.at === at) return known.facts;
    const { running, queued } = pool.stats ?? {};
    const facts = { ...poolQueueFacts(pool), running: Number(running), queued: Number(queued) };
    this.pools.set(pool, { at, facts });
    return facts;
  }

  private examineBody(
    request: TrackedRequest,
    at: number,
    thresholdMs: number,
  ): Diagnosis | undefined {
    const state = reading(request);
    const { connection } = request;
    // Time in which nothing was waiting is the server's, not the caller's.
    if (state === undefined || !(waitsForReader(state.progress) || connection?.endWaits)) {
      this.unread.delete(request);
      return undefined;
    }
    const unread = this.unread.get(request);
    if (unread?.mark !== state.mark) {
      this.unread.set(request, { mark: state.mark, since: at });
      return undefined;
    }
    connection?.bodyLeftUnread({ startedAt: unread.since, endedAt: at });
    const unreadMs = at - unread.since;
    if (unreadMs < thresholdMs || request.hasWarned('unread_body')) return undefined;
    return unreadBody(request.facts, state.progress, unreadMs, readerOf(request));
  }
}
