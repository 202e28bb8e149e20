import { isIP } from 'node:net';
import { unescape } from 'node:querystring';

export interface Privacy {
  readonly recordAddresses: boolean;
  readonly redactedQueryParams: ReadonlySet<string>;
  readonly unsolicitedPreviewBytes: number;
}

/** The list in the semantic conventions for `url.full`. */
export const SENSITIVE_QUERY_PARAMS: readonly string[] = [
  'AWSAccessKeyId',
  'Signature',
  'sig',
  'X-Amz-Credential',
  'X-Amz-Security-Token',
  'X-Amz-Signature',
  'X-Goog-Signature',
];

export const DEFAULT_PRIVACY: Privacy = {
  recordAddresses: true,
  redactedQueryParams: new Set(SENSITIVE_QUERY_PARAMS),
  unsolicitedPreviewBytes: 0,
};

const LONGEST_TEXT = 8192;
const QUESTION_MARK = 0x3f;
const AMPERSAND = 0x26;
const EQUALS = 0x3d;
const PERCENT = 0x25;
const PLUS = 0x2b;
const END_OF_VALUE = /[&#\s]|$/;
const URL_CREDENTIALS = /\/\/[^/\s]*@/g;
const IPV4 = /(?<!\d)\d{1,3}(?:\.\d{1,3}){3}(?::\d+)?(?!\d)/g;
const MAYBE_IPV6 = /[\da-f:]{2,}(?:%\w+)?(?:\]:\d+)?/gi;
const HIDDEN = '<address>';

/** Replaces the values of the named parameters and leaves every other byte as it was. */
export function redactQuery(text: string, names: ReadonlySet<string>): string {
  let redacted = '';
  let copied = 0;
  let nameStart = -1;
  let lastEscape = -1;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUESTION_MARK || code === AMPERSAND) nameStart = at + 1;
    if (code === PERCENT || code === PLUS) lastEscape = at;
    if (code !== EQUALS || nameStart < 0) continue;
    const name = text.slice(nameStart, at);
    const encoded = lastEscape >= nameStart;
    nameStart = -1;
    if (!names.has(encoded ? unescape(name.replaceAll('+', ' ')) : name)) continue;
    redacted += `${text.slice(copied, at + 1)}REDACTED`;
    copied = at + 1 + text.slice(at + 1).search(END_OF_VALUE);
    at = copied - 1;
  }
  return copied === 0 ? text : redacted + text.slice(copied);
}

function hideIfIPv6(token: string): string {
  const bare = token.replace(/\]:\d+$/, '');
  // Node writes `::1:443`, and a certificate's names read `IP Address:::1`.
  const readings = [bare, bare.replace(/:\d*$/, ''), bare.slice(bare.indexOf(':') + 1)];
  return readings.some((reading) => isIP(reading) === 6) ? HIDDEN : token;
}

/** For free text, such as an error's message, which may quote a URL or an address. */
export function redactText(text: string, privacy: Privacy): string {
  const clean = redactQuery(
    text.slice(0, LONGEST_TEXT).replace(URL_CREDENTIALS, '//REDACTED:REDACTED@'),
    privacy.redactedQueryParams,
  );
  return privacy.recordAddresses
    ? clean
    : clean.replace(IPV4, HIDDEN).replace(MAYBE_IPV6, hideIfIPv6);
}
