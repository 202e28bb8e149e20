import type { Socket } from 'node:net';
import { isObject } from '../../support/errors';
import type { Dials } from '../dial/dials';
import type { OriginState } from '../origins';
import { ConnectionWatch, type ConnectionEvents } from './connection';

/** The connections under watch. */
export class Connections {
  private readonly bySocket = new Map<Socket, ConnectionWatch>();
  private readonly byError = new WeakMap<object, ConnectionWatch>();

  constructor(
    private readonly dials: Dials,
    private readonly upgraded: ConnectionEvents['upgraded'],
  ) {}

  opened(socket: Socket, origin: OriginState, connector: unknown): void {
    this.dials.connected(this.watch(socket, origin, true), socket, connector);
  }

  /** A socket that is not known was open before observation began. */
  of(socket: Socket, origin: OriginState): ConnectionWatch {
    return this.bySocket.get(socket) ?? this.watch(socket, origin, false);
  }

  endedBy(error: unknown): ConnectionWatch | undefined {
    return isObject(error) ? this.byError.get(error) : undefined;
  }

  stop(): void {
    for (const watch of this.bySocket.values()) watch.abandon();
    this.bySocket.clear();
  }

  private watch(socket: Socket, origin: OriginState, seenOpening: boolean): ConnectionWatch {
    if (typeof socket.prependListener !== 'function') throw new TypeError('socket is no stream');
    const watch = new ConnectionWatch(socket, origin, seenOpening, {
      failed: (error) => {
        if (isObject(error)) this.byError.set(error, watch);
        this.dials.doomed(watch);
      },
      closing: () => {
        // A tunnel's socket goes on as another connection.
        if (this.bySocket.get(socket) === watch) this.bySocket.delete(socket);
        this.dials.closing(watch);
      },
      upgraded: this.upgraded,
    });
    this.bySocket.set(socket, watch);
    return watch;
  }
}
