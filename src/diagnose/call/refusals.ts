// Failures that undici or `fetch` decide by themselves, with no fault on any connection.
import type { Diagnosis } from '../../model/vocabulary';
import { quote } from '../../support/errors';
import { escapeText, shorten } from '../../support/escape';
import { authority, count } from '../../support/figures';
import { diagnosis, remedy } from '../remedy';
import { hasTooManyEncodings, isDecodingError, isLookupError } from './errors';
import { diagnoseInvalidRequest } from './invalid-request';
import type { Refusal } from './refusal';

const closeLast = remedy(
  'close-dispatcher-last',
  'Close a dispatcher only after its last request has been made, or make a new one.',
);
const closeGently = remedy(
  'close-instead-of-destroy',
  'close() lets the requests in flight finish, which destroy() does not.',
);
const sameUndici = remedy(
  'fetch-and-dispatcher-of-one-undici',
  'Import fetch from the same undici package as the dispatcher.',
);
const followByHand = remedy(
  'follow-redirects-by-hand',
  "fetch sends no cookies back between hops. If the server sets one and expects it, use redirect: 'manual' and send it yourself.",
);
const askForIdentity = remedy(
  'ask-for-identity-encoding',
  "Have the server or proxy label the body truly, or ask for none with the header 'Accept-Encoding: identity'.",
);

function dispatcherClosed({ error, last, dispatcherDestroyed }: Refusal): Diagnosis | undefined {
  const refused = error.code === 'UND_ERR_CLOSED' || error.code === 'UND_ERR_DESTROYED';
  if (!refused && !(dispatcherDestroyed && !error.code?.startsWith('UND_ERR'))) return undefined;
  if (last?.accepted !== true) {
    // `close()` ends with a `destroy()`, so the second code does not say which was called.
    const call = error.code === 'UND_ERR_CLOSED' ? 'close()' : 'close() or destroy()';
    return diagnosis(
      'dispatcher_closed',
      `The request was given to a dispatcher after its ${call}, so nothing was sent.`,
      closeLast(),
    );
  }
  const state = last.use === undefined ? 'was waiting for a connection' : 'was in flight';
  return diagnosis(
    'dispatcher_closed',
    `The dispatcher was destroyed while the request to ${authority(last.target)} ${state}.`,
    closeGently(),
  );
}

/** undici 8 renamed the methods of a handler, and `fetch` has those of its own version only. */
function dispatcherMismatch({ error, byFetch }: Refusal): Diagnosis | undefined {
  const method = /^invalid (on\w+) method$/.exec(error.message)?.[1];
  if (!byFetch || method === undefined || error.code !== 'UND_ERR_INVALID_ARG') return undefined;
  const age = method.startsWith('onRe') ? 'a newer' : 'an older';
  return diagnosis(
    'dispatcher_mismatch',
    `The dispatcher is from ${age} undici than this fetch, and refused its handler (${quote(error)}). Nothing was sent.`,
    sameUndici(),
  );
}

function redirectLoop({ error, last, redirects }: Refusal): Diagnosis | undefined {
  const server = last === undefined ? 'the server' : authority(last.target);
  if (error.message.startsWith('Redirect loop detected')) {
    return diagnosis(
      'redirect_loop',
      `The redirect interceptor was sent by ${server} to a URL that it had already asked for. A Client or a Pool also gets this for a redirect to another origin, which it cannot follow.`,
    );
  }
  if (error.message === 'max redirects' || error.code === 'UND_ERR_REDIRECT_MAX') {
    return diagnosis(
      'redirect_loop',
      `The redirect interceptor reached its maxRedirections, and ${server} redirected again.`,
    );
  }
  if (error.message !== 'redirect count exceeded' || redirects === undefined) return undefined;
  const opening = `fetch gave up after ${count(redirects.count, 'redirect')}, the last from ${server}`;
  if (redirects.repeated)
    return diagnosis(
      'redirect_loop',
      `${opening}. A location repeated, so they go round in a loop.`,
      followByHand(),
    );
  return diagnosis(
    'redirect_loop',
    `${opening}. No location repeated, so the chain is too long or grows with each hop.`,
  );
}

function undecodableBody({ error, last, contentEncoding }: Refusal): Diagnosis | undefined {
  if (!isDecodingError(error) || last?.uploading) return undefined;
  const from =
    last?.statusCode === undefined
      ? 'The response'
      : `The ${last.statusCode} response from ${authority(last.target)}`;
  if (hasTooManyEncodings(error))
    return diagnosis(
      'undecodable_body',
      `${from} declares more encodings than undici will undo (${quote(error)}).`,
    );
  const declared =
    contentEncoding === undefined
      ? 'a Content-Encoding'
      : `Content-Encoding ${shorten(escapeText(contentEncoding), 40)}`;
  return diagnosis(
    'undecodable_body',
    `${from} declares ${declared}, but its body is not in that encoding (${quote(error)}).`,
    askForIdentity(),
  );
}

function integrityMismatch({ error, last, byFetch }: Refusal): Diagnosis | undefined {
  if (!byFetch || last === undefined || error.message !== 'integrity mismatch') return undefined;
  return diagnosis(
    'undecodable_body',
    `The body of the ${last.statusCode} response from ${authority(last.target)} does not have the hash in the call's integrity option.`,
  );
}

/** `fetch` turns a 407 into an error, which has no message in some versions. */
function proxyWantsCredentials({ error, last, byFetch }: Refusal): Diagnosis | undefined {
  if (!byFetch || last?.statusCode !== 407 || error.code !== undefined) return undefined;
  return diagnosis(
    'tunnel_failed',
    `A proxy answered the request for ${authority(last.target)} with 407, to ask for credentials, and fetch turns that status into an error.`,
  );
}

/** The dns interceptor looks the name up before there is any dial. */
function lookupFailed({ error, last }: Refusal): Diagnosis | undefined {
  if (!isLookupError(error) || (last?.accepted === true && last.outcome === undefined))
    return undefined;
  return diagnosis(
    'dns_failed',
    `A lookup failed before the request reached a pool or a client, as in the dns interceptor (${quote(error)}).`,
  );
}

const CAUSES = [
  dispatcherClosed,
  dispatcherMismatch,
  redirectLoop,
  undecodableBody,
  integrityMismatch,
  proxyWantsCredentials,
  lookupFailed,
  diagnoseInvalidRequest,
];

export function diagnoseRefusal(refusal: Refusal): Diagnosis | undefined {
  for (const cause of CAUSES) {
    const found = cause(refusal);
    if (found !== undefined) return found;
  }
  return undefined;
}
