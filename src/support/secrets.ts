// Takes out of an error's message the caller's own input, which `fetch` quotes when it refuses it.

/** undici 7 and 8 print "undefined" where older versions name the constructor. */
const QUOTES_INPUT =
  /^(Headers[. ]|Request(Init| constructor)|undefined: |Referrer |Failed to (construct|parse URL))/;
/** A token with a stray line end is the usual bad value, so a quote can span lines. */
const QUOTED = /"[^]*"/;
const WRONG_TYPE =
  /(?<=: Expected )[^]*(?= to be )|(?<=(constructor|undefined): )[^]*(?= is not an accepted)/;
/** A URL often fails to parse because of a character in its password. */
const CREDENTIALS_OF_BAD_URL = /(?<=^Failed to parse URL from ).*@/s;

export function withoutQuotedSecrets(message: string): string {
  if (!QUOTES_INPUT.test(message)) return message;
  return message
    .replace(QUOTED, '"REDACTED"')
    .replace(WRONG_TYPE, 'REDACTED')
    .replace(CREDENTIALS_OF_BAD_URL, 'REDACTED@');
}
