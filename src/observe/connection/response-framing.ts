// Locates the heads and the bodies of HTTP/1 responses in the bytes that undici reads.
import type { ResponseProgress, ResponseTerms, StrayBytes } from '../../model/facts';

const CR = 0x0d;
const LF = 0x0a;
const LAST_CHUNK = Buffer.from('0\r\n\r\n');
const EMPTY = Buffer.alloc(0);
const STRAY_BYTES_KEPT = 256;
const HEAD_BYTES_SHOWN = 16_384;

/** undici skips line ends between responses. */
function isBlank(bytes: Buffer, from: number): boolean {
  for (let at = from; at < bytes.length; at++) {
    if (bytes[at] !== CR && bytes[at] !== LF) return false;
  }
  return true;
}

/** The offset after the first CRLF CRLF, or NaN. For a head, this beats `indexOf`'s call into C++. */
function afterBlankLine(bytes: Buffer, from: number): number {
  for (let last = from + 3; last < bytes.length;) {
    const byte = bytes[last];
    if (byte === LF && bytes[last - 1] === CR && bytes[last - 2] === LF && bytes[last - 3] === CR) {
      return last + 1;
    }
    // The nearest end of a match that could hold this byte.
    last += byte === CR ? 1 : byte === LF ? 2 : 4;
  }
  return NaN;
}

export function strayIn(bytes: Buffer, from = 0): StrayBytes | undefined {
  if (isBlank(bytes, from)) return undefined;
  // A copy, so that it does not pin the whole read buffer.
  const head = Buffer.from(bytes.subarray(from, from + STRAY_BYTES_KEPT));
  return { length: bytes.length - from, head };
}

/**
 * Finds where each HTTP/1 response ends in the bytes that undici reads. It parses nothing: undici
 * says when a head or a message is complete, and this locates that point in the current read.
 * Positions count from the start of the connection; NaN is unknown, and spreads as such.
 */
export class ResponseFraming {
  /** Whether any byte of the awaited response has arrived. */
  begun: boolean | undefined = false;
  http10 = false;
  reads = 0;
  private chunk: Buffer = EMPTY;
  private chunkStart = 0;
  /** The offset in `chunk` of the next head. */
  private cursor = 0;
  /** The last bytes of a head that continues in `chunk`. */
  private seam: Buffer = EMPTY;
  private inBody = false;
  private bodyStart = NaN;
  private bodyLength = NaN;

  /** undici is about to parse `chunk`. It can be a part of the previous one, put back and reread. */
  read(chunk: Buffer, endPosition: number): void {
    this.reads++;
    if (!this.inBody) {
      if (this.chunk !== EMPTY) {
        const rest = this.chunk.subarray(Math.max(this.cursor || 0, this.chunk.length - 3));
        this.seam = Buffer.concat([this.seam, rest]).subarray(-3);
      }
      if (this.begun === false) this.beginAt(chunk, 0);
      else this.begun ??= isBlank(chunk, 0) ? undefined : true;
    }
    this.chunk = chunk;
    this.cursor = 0;
    if (Number.isNaN(endPosition)) this.bodyStart = NaN;
    this.chunkStart = endPosition - chunk.length || 0;
  }

  /** A head is complete; `terms` is undefined for an interim response. */
  head(terms: ResponseTerms | undefined): void {
    this.cursor = this.endOfHead();
    this.seam = EMPTY;
    if (terms === undefined) return;
    this.inBody = true;
    this.bodyStart = this.chunkStart + this.cursor;
    this.bodyLength = terms.bodiless ? 0 : (terms.contentLength ?? NaN);
  }

  /** A response is complete. Unless another is awaited, what follows it in this read is stray. */
  complete(moreAwaited: boolean): StrayBytes | undefined {
    const { chunk } = this;
    const end = this.bodyStart + this.bodyLength - this.chunkStart;
    const located = end >= 0 && end <= chunk.length;
    this.inBody = false;
    this.bodyStart = this.bodyLength = NaN;
    this.begun = false;
    if (!moreAwaited) {
      this.chunk = EMPTY;
      return located ? strayIn(chunk, end) : undefined;
    }
    this.cursor = located ? end : NaN;
    if (located) this.beginAt(chunk, end);
    else if (!chunk.subarray(-LAST_CHUNK.length).equals(LAST_CHUNK)) this.begun = undefined;
    return undefined;
  }

  /** `received` is the position of the last byte that has arrived, parsed or not. */
  progress(received: number, bufferedBytes: number): ResponseProgress {
    const bodyBytes = received - this.bodyStart;
    return {
      begun: bufferedBytes > 0 || this.begun,
      head: this.unparsedHead(),
      bodyBytes: bodyBytes >= 0 ? bodyBytes : undefined,
      declaredBytes: this.bodyLength >= 0 ? this.bodyLength : undefined,
      bufferedBytes,
    };
  }

  private unparsedHead(): Buffer | undefined {
    const { chunk, cursor } = this;
    const beganInThisRead = !this.inBody && this.seam.length === 0 && cursor < chunk.length;
    return beganInThisRead ? chunk.subarray(cursor, cursor + HEAD_BYTES_SHOWN) : undefined;
  }

  private beginAt(chunk: Buffer, offset: number): void {
    this.begun = !isBlank(chunk, offset);
    // "HTTP/1.0"
    this.http10 = chunk[offset + 5] === 0x31 && chunk[offset + 7] === 0x30;
  }

  private endOfHead(): number {
    const { chunk, seam, cursor } = this;
    if (Number.isNaN(cursor)) return NaN;
    if (seam.length > 0) {
      const across = afterBlankLine(Buffer.concat([seam, chunk.subarray(0, 3)]), 0);
      if (!Number.isNaN(across)) return across - seam.length;
    }
    return afterBlankLine(chunk, cursor);
  }
}
