// A request waits in undici's queue. Only a pool that is at its limit is helped by a larger one.
import type { QueueFacts } from '../../model/circumstances';
import type { RequestFacts } from '../../model/facts';
import type { Diagnosis } from '../../model/vocabulary';
import { authority, count, duration } from '../../support/figures';
import { diagnosis, remedy, sentences, type Sentence } from '../remedy';
import { NO_STREAMS } from '../response/http2';

const raiseConnections = remedy(
  'raise-connections',
  'Raise `connections` above {limit}; slow responses and unread bodies hold connections too.',
);
const usePool = remedy('use-pool', 'Use a Pool or an Agent in place of that Client.');
const ownDispatcher = remedy(
  'use-own-dispatcher',
  'Send such requests through an Agent of their own.',
);

function whatHoldsIt(request: RequestFacts, queue: QueueFacts): Sentence {
  const { running, maxStreams, limit, place } = queue;
  if (maxStreams === 0) return NO_STREAMS;
  if (place === 'pool') return limit !== undefined && raiseConnections({ limit });
  if (maxStreams !== undefined && running >= maxStreams) {
    const why = `The server allows ${count(maxStreams, 'HTTP/2 stream')} at once on that connection.`;
    return sentences(why, ownDispatcher());
  }
  const mustWait = request.uploading || !['GET', 'HEAD'].includes(request.method);
  if (queue.hasRoom && mustWait) {
    return sentences(
      `The connection has room, but this undici holds back a ${request.method}, or a streamed body, until the requests running on it have ended.`,
      ownDispatcher(),
    );
  }
  if (place === 'client') return sentences('A Client has one connection.', usePool());
  return place === 'client of agent' && raiseConnections({ limit: 1 });
}

export function poolExhausted(
  request: RequestFacts,
  at: number,
  queue: QueueFacts,
): Diagnosis | undefined {
  // With nothing running, the queue waits for a dial, and the dial's end will say why.
  if (queue.running === 0 && queue.maxStreams !== 0) return undefined;
  const queued = queue.queued === undefined ? '' : ` and ${queue.queued} queued`;
  return diagnosis(
    'pool_exhausted',
    `The request has waited ${duration(at - request.dispatchedAt)} for a free connection to ${authority(request.target)} and has not been sent, with ${count(queue.running, 'request')} running${queued}.`,
    whatHoldsIt(request, queue),
  );
}
