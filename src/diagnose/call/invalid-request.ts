// `invalid_request`: undici or `fetch` refused the request itself. The first rule that fits applies.
import type { Diagnosis } from '../../model/vocabulary';
import { quote } from '../../support/errors';
import { escapeText, shorten } from '../../support/escape';
import { diagnosis, remedy, type Sentence } from '../remedy';
import type { Refusal } from './refusal';
import { dropContentLength, lengthMismatch } from './request-body';

const otherPort = remedy(
  'avoid-blocked-port',
  "Move the server to another port, or use undici's request(), which has no such list.",
);
const dropHeader = remedy(
  'drop-connection-header',
  'Remove the {header} header, which a proxy must not pass on from the request that it received.',
);
const absoluteUrl = remedy(
  'use-absolute-http-url',
  'Give a whole URL that starts with http:// or https://.',
);
const credentialsInHeader = remedy(
  'credentials-in-header',
  'Send them in an Authorization header instead.',
);
const halfDuplex = remedy('set-duplex-half', "Add duplex: 'half' to the options.");
const bufferBody = remedy(
  'buffer-body-for-redirect',
  'Send to the final URL, or give the body as a string or a Buffer.',
);
const followRedirects = remedy(
  'allow-redirects',
  "Use redirect: 'follow' or 'manual', or ask for the final URL.",
);

/** Errors that only the checks of arguments give. */
const REFUSING_CODES = ['UND_ERR_INVALID_ARG', 'UND_ERR_NOT_SUPPORTED'];
/** How the constructors of `Request` and `Headers` word their refusals. */
const CONSTRUCTOR_REFUSAL =
  /^(Request|Headers|Sequence|Dictionary: |undefined: |Failed to construct|Cannot construct a Request|Cannot convert argument to a ByteString|Referrer |Response body object should not be disturbed|'.*' (is not a valid HTTP method|HTTP method is unsupported|is unsupported in no-cors|can be set only with))/s;

interface Rule {
  /** Matches the error's message. */
  readonly when: RegExp;
  readonly say: (refusal: Refusal, match: RegExpExecArray) => Sentence[];
}

const subject = ({ redirects }: Refusal): string =>
  redirects?.count ? "The redirect's location" : 'The URL';

const RULES: Rule[] = [
  {
    when: /^bad port$/,
    say: (refusal) => [
      `${subject(refusal)} has port ${refusal.url?.port}, which fetch refuses, as browsers do, because it belongs to another protocol.`,
      otherPort(),
    ],
  },
  {
    when: /^(?:invalid (transfer-encoding|connection|keep-alive|upgrade) header|(expect) header not supported)$/,
    say: (_refusal, match) => {
      const header = match[1] ?? match[2] ?? '';
      return [
        `undici refused the request's ${header} header, since it manages the connection itself.`,
        dropHeader({ header }),
      ];
    },
  },
  {
    when: /^(invalid content-length header|duplicate content-length header|Request body length does not match)/,
    say: ({ error, upload }) => {
      const mismatch = lengthMismatch(upload);
      return mismatch
        ? [mismatch.message]
        : [`undici refused the request's Content-Length (${quote(error)}).`, dropContentLength()];
    },
  },
  {
    when: /^(unknown scheme|URL scheme must be a HTTP|about scheme is not supported|not implemented\.\.\. yet)/,
    say: (refusal) => [
      `${subject(refusal)} has the scheme ${shorten(escapeText(refusal.url?.scheme ?? ''), 30)}:, which fetch cannot load.`,
      !refusal.redirects?.count && absoluteUrl(),
    ],
  },
  {
    when: /^Failed to parse URL from/,
    say: () => [
      'fetch could not parse the URL. In Node there is no page to resolve a relative one against.',
      absoluteUrl(),
    ],
  },
  {
    when: /^Request cannot be constructed from a URL that includes credentials/,
    say: () => [
      'The URL has a user name or a password in it, which fetch refuses.',
      credentialsInHeader(),
    ],
  },
  {
    when: /duplex option is required/,
    say: () => ['fetch refused a streamed body without the duplex option.', halfDuplex()],
  },
  {
    when: /^unexpected redirect$/,
    say: ({ last }) => [
      `The server answered with a ${last?.statusCode} redirect, and the call has redirect: 'error'.`,
      followRedirects(),
    ],
  },
  {
    when: /^(failed to fetch the data URL|invalid method|Range start is greater|NetworkError when attempting|cross origin not allowed)/,
    say: ({ error }) => [`fetch refused the request (${quote(error)}).`],
  },
];

function refusedItsArguments({ error, byFetch, last }: Refusal): boolean {
  if (last?.use !== undefined) return false;
  if (REFUSING_CODES.includes(error.code ?? '')) return true;
  return byFetch && error.name === 'TypeError' && CONSTRUCTOR_REFUSAL.test(error.message);
}

export function diagnoseInvalidRequest(refusal: Refusal): Diagnosis | undefined {
  const { error, last, byFetch } = refusal;
  for (const { when, say } of RULES) {
    const match = when.exec(error.message);
    if (match !== null) return diagnosis('invalid_request', ...say(refusal, match));
  }
  const redirected =
    last?.statusCode !== undefined && last.statusCode >= 300 && last.statusCode < 400;
  if (byFetch && redirected && error.code === 'ERR_INVALID_URL') {
    return diagnosis(
      'invalid_request',
      `The location of the ${last.statusCode} redirect is no URL, so fetch could not follow it.`,
    );
  }
  if (byFetch && last?.hasBody && error.message === '' && redirected) {
    return diagnosis(
      'invalid_request',
      `The server answered with a ${last.statusCode} redirect, and fetch cannot send a streamed body a second time.`,
      bufferBody(),
    );
  }
  if (!refusedItsArguments(refusal)) return undefined;
  return diagnosis(
    'invalid_request',
    `The request was refused before anything was sent (${quote(error)}).`,
  );
}
