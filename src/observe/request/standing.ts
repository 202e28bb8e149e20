// Gathers how far an unfinished request has come, for a deadline's message and for warnings.
import type { Standing, UploadProgress } from '../../model/standing';
import { proxyOf } from '../dial/dial-facts';
import { processFacts } from '../dial/process-facts';
import type { TrackedRequest } from './tracked-request';
import type { Watched } from './watch-list';

/** The requests running where this one waits inside a client; undefined unless it surely does. */
export function runningAhead(request: TrackedRequest): number | undefined {
  if (request.state !== 'queue') return undefined;
  const { connections, dials } = request.origin;
  for (const dial of dials) if (dial.requester === undefined) return undefined;
  let running = 0;
  for (const { activeRequests } of connections) {
    // It may be running on a connection that does not name its requests.
    if (activeRequests === undefined) return undefined;
    running += activeRequests;
  }
  return running;
}

/** When a byte of the request last went out or came in; undefined where that cannot be seen. */
export function lastProgressAt(
  request: TrackedRequest,
  watched: Watched,
  at: number,
): number | undefined {
  const { facts, connection, dial } = request;
  if (request.needsConnection) {
    if (request.phase(at) === undefined) return undefined;
    return dial?.phasesSoFar(at).at(-1)?.startedAt ?? dial?.startedAt ?? facts.dispatchedAt;
  }
  if (connection === undefined || facts.use === undefined) {
    return request.state === 'wait' && !facts.hasBody ? facts.dispatchedAt : undefined;
  }
  const receivedAt = request.arrivals?.lastAt;
  const mark = connection.activityMark(
    request.state === 'body' && receivedAt === undefined,
    facts.hasBody,
  );
  if (mark !== watched.mark) {
    // Without a body, there is nothing that could have moved before the first look.
    if (!Number.isNaN(watched.mark) || facts.hasBody) watched.markedAt = at;
    watched.mark = mark;
  }
  return Math.max(facts.use.writtenAt, facts.respondedAt ?? 0, receivedAt ?? 0, watched.markedAt);
}

function uploadOf(request: TrackedRequest): UploadProgress | undefined {
  if (!request.facts.hasBody) return undefined;
  return {
    ...request.connection?.uploadProgress(request),
    declaredBytes: request.facts.contentLength,
    bodyBytes: request.caller?.bodyLength(),
  };
}

export function standingOf(
  request: TrackedRequest,
  watched: Watched,
  blockedMs: number,
  at: number,
): Standing {
  const { stream, origin, caller, dial } = request;
  const progressAt = lastProgressAt(request, watched, at);
  const [dialAhead] = request.state === 'queue' ? origin.dials : [];
  return {
    at,
    phase: request.phase(at),
    abortedBeforeStart: watched.abortedBeforeStart,
    dial: dial?.progress(at) ?? request.lastDial,
    directDial:
      dial?.state === 'dialling' && !proxyOf(dial) ? processFacts(request.facts.target) : undefined,
    dialAhead: dialAhead?.phase(at),
    runningAhead: runningAhead(request),
    silentMs: progressAt === undefined ? undefined : at - progressAt,
    longestPauseMs: request.arrivals?.longestPauseMs,
    upload: uploadOf(request),
    response: request.progress(),
    unreadBytes:
      stream?.readableFlowing === false
        ? stream.readableLength
        : (request.progress()?.bufferedBytes ?? 0),
    blockedMs: blockedMs - watched.blockedBeforeMs,
    callStartedAt: caller?.startedAt,
  };
}
