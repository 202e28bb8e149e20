// Takes out of an error's text the caller's own input, which `fetch` quotes when it refuses it.

/** A token with a stray line end is the usual bad value, so the quote can span lines. */
const HEADER_VALUE = /(?<=Headers\.\w+: )"[^]*" is an invalid header value/;
/** A URL often fails to parse because of a character in its password. */
const CREDENTIALS_OF_BAD_URL = /(?<=Failed to parse URL from ).*@/;

export function withoutQuotedSecrets(text: string): string {
  if (!text.includes('Headers.') && !text.includes('Failed to parse')) return text;
  return text
    .replace(HEADER_VALUE, '"REDACTED" is an invalid header value')
    .replace(CREDENTIALS_OF_BAD_URL, 'REDACTED@');
}
