// How much of what was written to a socket has left the process.
import type { Socket } from 'node:net';

/** Node's own sockets have these. Without them, one large write looks stuck until it is done. */
interface Handle {
  readonly bytesWritten?: number;
  readonly writeQueueSize?: number;
  /** The TCP handle beneath a TLS one. */
  readonly _parent?: Handle;
}

const handleOf = (socket: Socket): Handle | undefined => (socket as { _handle?: Handle })._handle;

/** NaN for a stream that counts no bytes. Over TLS it is a little low while a write is pending. */
export function bytesHandedOn(socket: Socket): number {
  const { bytesWritten, writeQueueSize } = handleOf(socket) ?? {};
  return bytesWritten === undefined || writeQueueSize === undefined
    ? socket.bytesWritten - socket.writableLength
    : bytesWritten - writeQueueSize;
}

/** A number that changes whenever a byte leaves. */
export function sendingMark(socket: Socket): number {
  return bytesHandedOn(socket) - (handleOf(socket)?._parent?.writeQueueSize ?? 0) / 2;
}
