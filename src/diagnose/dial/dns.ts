// The lookup of a name failed, or did not answer.
import type { Diagnosis } from '../../model/vocabulary';
import { quote } from '../../support/errors';
import { escapeText } from '../../support/escape';
import { diagnosis, remedy, sentences } from '../remedy';
import { isAddress, type DialFailure } from './failure';
import { isOutOfFiles, outOfFiles, socketsHeld } from './limits';
import { unusedProxy } from './proxy';

const correctName = remedy('correct-name', 'Correct the name, or give it an address in DNS.');
const useLocalhost = remedy('use-localhost', 'Use localhost itself in the URL.');
const addDockerHost = remedy(
  'add-docker-host',
  'Start the container with --add-host=host.docker.internal:host-gateway.',
);
const retryLookup = remedy(
  'retry-lookup',
  'If it comes and goes, retry: the request was never sent.',
);
const raiseThreadPool = remedy(
  'raise-thread-pool',
  'If dns.resolve(), which needs no thread, answers at once, start Node with a larger UV_THREADPOOL_SIZE.',
);
const answerAll = remedy(
  'answer-all-addresses',
  'Have it answer with an array of objects, each with an address and a family, when it is called with `all: true`.',
);

/** The codes of getaddrinfo, and those of dns.resolve(), on which custom lookups are built. */
const NO_SUCH_NAME = ['ENOTFOUND', 'ENODATA', 'EAI_NONAME', 'EAI_NODATA'];
const NO_ANSWER = ['EAI_AGAIN', 'ESERVFAIL', 'ETIMEOUT', 'ECONNREFUSED'];
const REFUSED = ['EAI_FAIL', 'EREFUSED'];
const MALFORMED_NAME = ['EINVAL', 'EBADNAME'];
const SYSTEM_ERROR = ['EBUSY', 'ENOMEM', 'EAI_MEMORY', 'EAI_SYSTEM'];

function noSuchName(failure: DialFailure): string {
  const { host, process } = failure;
  if (host.endsWith('.localhost')) {
    const why = 'Browsers and curl resolve such names by themselves, and Node asks the system.';
    return sentences(why, useLocalhost());
  }
  if (host === 'host.docker.internal') {
    return process.inContainer
      ? sentences('Docker on Linux does not define that name by itself.', addDockerHost())
      : 'That name exists only inside a container, and this process shows no sign of one.';
  }
  if (/^(undefined|null|https?)$/.test(host)) {
    return sentences('That looks like a URL built from a wrong or missing value.', correctName());
  }
  return sentences(
    'The resolver has no address for that name.',
    !host.includes('.') &&
      !isAddress(host) &&
      "A container's or a service's short name resolves only inside its own network.",
    unusedProxy(failure) || correctName(),
  );
}

function explain(failure: DialFailure): string | undefined {
  const { code = '' } = failure.error;
  if (isOutOfFiles(failure.error)) return outOfFiles(failure);
  if (NO_SUCH_NAME.includes(code)) return noSuchName(failure);
  if (MALFORMED_NAME.includes(code)) return sentences('It is not a valid name.', correctName());
  if (NO_ANSWER.includes(code)) {
    const why = 'No DNS server gave a usable answer, which does not say whether the name exists.';
    return sentences(why, retryLookup(), unusedProxy(failure));
  }
  if (REFUSED.includes(code)) {
    return sentences('The DNS server would not answer for that name.', unusedProxy(failure));
  }
  if (SYSTEM_ERROR.includes(code)) {
    const why = 'The resolver failed inside this host, which says nothing about the name.';
    return sentences(why, socketsHeld(failure));
  }
  if (code === 'ERR_INVALID_IP_ADDRESS') {
    return sentences('A custom `lookup` answered with something that is no address.', answerAll());
  }
  return undefined;
}

export function dnsFailed(failure: DialFailure): Diagnosis {
  const { error, took, party } = failure;
  const lookup = `The lookup of ${escapeText(failure.host)}${party === 'proxy' ? ' (the proxy)' : ''}`;
  if (!failure.timedOut) {
    return diagnosis(
      'dns_failed',
      `${lookup} failed after ${took} (${quote(error)}).`,
      explain(failure),
    );
  }
  return diagnosis(
    'dns_failed',
    `${lookup} had not answered after ${took}, when the dial timed out.`,
    "Either the resolver is slow, or the lookup waited for libuv's thread pool, which file and crypto work share.",
    raiseThreadPool(),
    unusedProxy(failure),
  );
}
