// Takes out of an error's message the caller's own input, which `fetch` quotes when it refuses it.

/** In place of the constructor's name, undici 5 says "Dictionary", and 7 and 8 say "undefined". */
const QUOTES_INPUT =
  /^(Headers[. ]|Request(Init| constructor)|Dictionary: |undefined: |Referrer |Failed to (construct|parse URL))/;
/** A token with a stray line end is the usual bad value, so a quote can span lines. */
const QUOTED = /"[^]*"/;
const WRONG_TYPE =
  /(?<=: Expected )[^]*(?= to be )|(?<=(constructor|Dictionary|undefined): )[^]*(?= is not an accepted)/;
/** A URL often fails to parse because of a character in its password. */
const CREDENTIALS_OF_BAD_URL = /(?<=^Failed to parse URL from ).*@/s;

export function withoutQuotedSecrets(message: string): string {
  if (!QUOTES_INPUT.test(message)) return message;
  return message
    .replace(QUOTED, '"REDACTED"')
    .replace(WRONG_TYPE, 'REDACTED')
    .replace(CREDENTIALS_OF_BAD_URL, 'REDACTED@');
}
