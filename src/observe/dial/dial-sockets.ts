import type { Socket } from 'node:net';
import type { DialStart } from './dials';
import { SocketTimeline, timelineOfSocket } from './socket-timeline';

/**
 * Picks, from all the client sockets of the process, those that may belong to a dial. The stock
 * connector makes its socket at once. For a connector that takes its time, every new socket is
 * timed until the dial ends, and the socket or error that it ends with picks the right one.
 */
export class DialSockets {
  private expecting: DialStart | undefined;
  private readonly withoutSocket = new Set<DialStart>();
  private readonly timing = new Set<SocketTimeline>();
  private readonly starts = new WeakMap<SocketTimeline, DialStart>();

  dialStarted(start: DialStart): void {
    this.expecting = start;
    this.withoutSocket.add(start);
    queueMicrotask(() => {
      if (this.expecting === start) this.expecting = undefined;
    });
  }

  awaitSocket(start: DialStart): void {
    this.withoutSocket.add(start);
  }

  /** The dial whose connector is running now, if any; it then needs no socket of its own. */
  takeExpecting(accept: (start: DialStart) => boolean): DialStart | undefined {
    const start = this.expecting;
    if (start === undefined || !accept(start)) return undefined;
    this.release(start);
    return start;
  }

  release(start: DialStart): void {
    if (this.expecting === start) this.expecting = undefined;
    this.withoutSocket.delete(start);
  }

  dialEnded(start: DialStart): void {
    this.release(start);
    if (start.timeline !== undefined) this.starts.delete(start.timeline);
  }

  socketCreated(socket: Socket): void {
    if (!this.anyDialLacksSocket() || timelineOfSocket(socket) !== undefined) return;
    const start = this.takeExpecting(() => true);
    const timeline = new SocketTimeline(socket, () => {
      this.timing.delete(timeline);
      // Unless the dial ends with this socket, its connector may make another.
      if (start?.origin.dials.has(start) && start.cause?.waiting !== false) {
        this.withoutSocket.add(start);
      }
    });
    this.timing.add(timeline);
    if (start === undefined) return;
    start.timeline = timeline;
    this.starts.set(timeline, start);
  }

  startOf(timeline: SocketTimeline | undefined): DialStart | undefined {
    return timeline && this.starts.get(timeline);
  }

  isTiming(timeline: SocketTimeline | undefined): boolean {
    return timeline !== undefined && this.timing.has(timeline);
  }

  stop(): void {
    for (const timeline of this.timing) timeline.stop();
    this.withoutSocket.clear();
  }

  /** The socket that a dial was given can turn out to be a bystander's. */
  private anyDialLacksSocket(): boolean {
    if (this.withoutSocket.size > 0) return true;
    for (const timeline of this.timing) {
      const start = this.starts.get(timeline);
      if (start !== undefined && timeline.headedAwayFrom(start.origin)) return true;
    }
    return false;
  }
}
