const NAMED: Record<string, string | undefined> = { '\r': '\\r', '\n': '\\n', '\t': '\\t' };

/** Printable ASCII only, so that a peer's text cannot steer a terminal or forge a line. */
export function escapeText(text: string): string {
  return text.replace(/[^\x20-\x7e]/g, (character) => {
    const code = character.charCodeAt(0);
    const hex = code.toString(16);
    return (
      NAMED[character] ??
      (code > 0xff ? `\\u${hex.padStart(4, '0')}` : `\\x${hex.padStart(2, '0')}`)
    );
  });
}

export function previewBytes(bytes: Buffer, limit: number): string {
  return escapeText(bytes.toString('latin1', 0, limit).replaceAll('\\', '\\\\'));
}

export function shorten(text: string, limit: number): string {
  return text.length > limit ? `${text.slice(0, limit - 3)}...` : text;
}
