// Notices when undici hands an HTTP/1 socket to the caller, of which some versions publish nothing.
import type { Socket } from 'node:net';
import { readStatusLine } from '../../diagnose/peek-failure';

export class UpgradeWatch {
  /** The status of the answer, read from its bytes. */
  statusCode: number | undefined;
  private readonly readers: unknown[];

  constructor(private readonly socket: Socket) {
    this.readers = socket.listeners('readable');
  }

  /** undici takes its `readable` listener off as it hands the socket over. */
  get handedOver(): boolean {
    const remaining: unknown[] = this.socket.listeners('readable');
    return !this.socket.destroyed && this.readers.some((reader) => !remaining.includes(reader));
  }

  read(chunk: Buffer): void {
    const statusCode = readStatusLine(chunk)?.statusCode ?? 0;
    if (statusCode === 101 || statusCode >= 200) this.statusCode ??= statusCode;
  }
}

export function isUpgrade(raw: { readonly method: string; readonly upgrade?: unknown }): boolean {
  return Boolean(raw.upgrade) || raw.method === 'CONNECT';
}
