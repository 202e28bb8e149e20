// Every request to an origin pays for a dial, though an earlier connection could have served it.
import type { ConnectionFacts, Origin } from '../../model/facts';
import type { CloseReason, Diagnosis } from '../../model/vocabulary';
import { authority, duration } from '../../support/figures';
import { diagnosis, remedy, sentences, type Sentence } from '../remedy';

/** `other_agent`: the earlier connection sat idle in another dispatcher's pool. */
export type MissedReuse = CloseReason | 'other_agent';

export interface ReuseEvidence {
  readonly origin: Origin;
  readonly connections: number;
  readonly why: MissedReuse;
  /** The latest connection that was missed for that reason, and how long after its request. */
  readonly last: ConnectionFacts;
  readonly gapMs: number;
}

const shareAgent = remedy(
  'share-agent',
  'Create one Agent and share it, rather than an Agent for each request.',
);
const keepAliveAtServer = remedy(
  'keep-alive-at-server',
  'Have the server, or its proxy, keep idle connections open for more than {seconds} s.',
);
const stopAskingToClose = remedy(
  'stop-asking-to-close',
  'For other requests, leave out `reset: true`, `pipelining: 0`, maxRequestsPerClient and any Connection: close header.',
);
const raiseKeepAlive = remedy(
  'raise-keep-alive-timeout',
  'If the server allows it, set keepAliveTimeout to {ms} on the Agent.',
);
const readToEnd = remedy(
  'read-body-to-end',
  'Read each body to its end, since cancelling one closes its connection.',
);

/** undici takes up to 2 s off a Keep-Alive hint. */
const atServer = (gapMs: number): string =>
  keepAliveAtServer({ seconds: Math.ceil(gapMs / 1000) + 2 });

function explain({ why, last, gapMs }: ReuseEvidence): Sentence {
  const keepAliveSeconds = last.lastResponse?.keepAliveSeconds;
  const gap = `The latest request came ${duration(gapMs)} after the one before.`;
  switch (why) {
    case 'dispatcher_closed':
    case 'other_agent':
      return shareAgent();
    case 'server_requested':
    case 'server_closed':
      return atServer(gapMs);
    case 'client_requested':
      return sentences(
        'undici closes by itself after a HEAD, and after a body on a method that expects none.',
        stopAskingToClose(),
      );
    case 'idle_timeout':
      return keepAliveSeconds === undefined
        ? sentences(gap, raiseKeepAlive({ ms: Math.ceil(gapMs / 500) * 1000 }))
        : `${gap} undici follows the server's Keep-Alive hint of ${keepAliveSeconds} s, less keepAliveTimeoutThreshold and at most keepAliveMaxTimeout, and ignores keepAliveTimeout.`;
    case 'aborted':
      return readToEnd();
    default:
      return undefined;
  }
}

export function noReuse(evidence: ReuseEvidence): Diagnosis {
  const { origin, connections, why } = evidence;
  const fate =
    why === 'other_agent'
      ? 'were left idle while another dispatcher dialled anew'
      : `most closed with reason ${why}`;
  return diagnosis(
    'no_reuse',
    `${connections} connections in a row to ${authority(origin)} each served one request, and ${fate}.`,
    explain(evidence),
  );
}
