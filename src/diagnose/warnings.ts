import type { Origin, PeekFailure, RequestFacts, ResponseProgress } from '../model/facts';
import type { CloseReason, Diagnosis } from '../model/vocabulary';
import { authority, count, duration } from '../support/figures';
import { bodyReceived } from './response/failure';

/** A slow server leaves nothing waiting; a caller that does not read does. */
export function unreadBody(
  request: RequestFacts,
  progress: ResponseProgress,
  unreadMs: number,
): Diagnosis | undefined {
  const { bodyBytes = -1, declaredBytes = Infinity, bufferedBytes } = progress;
  if (bufferedBytes === 0 && bodyBytes < declaredBytes) return undefined;
  const arrived = bodyReceived(progress) || count(bufferedBytes, 'byte');
  const held = request.use?.connection.http2 === true ? 'an HTTP/2 stream' : 'its connection';
  return {
    code: 'unread_body',
    message: `The body of a ${request.statusCode} response from ${authority(request.target)} has gone unread for ${duration(unreadMs)} (${arrived} arrived), and it holds ${held}. Read or cancel every body: response.body.cancel() with fetch, body.dump() with request.`,
  };
}

export function poolExhausted(
  request: RequestFacts,
  now: number,
  load: { readonly running: number; readonly queued?: number },
): Diagnosis | undefined {
  // With nothing running, the queue waits for a dial, and the dial's end will say why.
  if (load.running === 0) return undefined;
  const queued = load.queued === undefined ? '' : ` and ${load.queued} queued`;
  return {
    code: 'pool_exhausted',
    message: `The request has waited ${duration(now - request.dispatchedAt)} for a free connection to ${authority(request.target)}, with ${count(load.running, 'request')} running${queued}. Raise \`connections\`, or look for slow responses and unread bodies that hold them.`,
  };
}

export interface RedialEvidence {
  readonly origin: Origin;
  readonly dials: number;
  readonly elapsedMs: number;
  /** What ended the latest of them. */
  readonly last: PeekFailure['kind'] | CloseReason | 'failed_dial';
}

export function redialLoop({ origin, dials, elapsedMs, last }: RedialEvidence): Diagnosis {
  const why =
    last === 'early_response'
      ? 'The server sent bytes before the request, so undici dropped the connection: check that the port speaks HTTP and waits for a request.'
      : last === 'failed_dial'
        ? 'The last dial failed with an error that undici answers by dialling again: check the proxy or the connector.'
        : `The last one ended with ${last}: check what closes connections before their first request.`;
  return {
    code: 'redial_loop',
    message: `undici has dialled ${authority(origin)} ${dials} times in ${duration(elapsedMs)} without writing the request, and it does not stop by itself. ${why}`,
  };
}

/** `other_agent`: the earlier connection sat idle in another dispatcher's pool. */
export type MissedReuse = CloseReason | 'other_agent';

const ONE_AGENT = 'Create one Agent and share it, rather than an Agent for each request.';

const REUSE_REMEDIES: Partial<Record<MissedReuse, string>> = {
  dispatcher_closed: ONE_AGENT,
  server_requested: 'Turn on keep-alive at the server or proxy, with a timeout above 2 s.',
  client_requested:
    'undici closes after HEAD, `reset: true`, `pipelining: 0` and maxRequestsPerClient; check those.',
  idle_timeout: 'Raise keepAliveTimeout above the gap between requests, if the server allows.',
  server_closed: "Raise the server's idle timeout.",
  aborted: 'Read each body to its end: cancelling one closes its connection.',
};

export function noReuse(origin: Origin, connections: number, why: MissedReuse): Diagnosis {
  const seen = `${connections} connections in a row to ${authority(origin)} each served one request`;
  const message =
    why === 'other_agent'
      ? `${seen}, and were left idle while another dispatcher dialled anew. ${ONE_AGENT}`
      : `${seen}, and most closed with reason ${why}. ${REUSE_REMEDIES[why] ?? 'Their undici.connection spans say more.'}`;
  return { code: 'no_reuse', message };
}
