// Learns after how long an origin closes its idle connections.
import type { ConnectionFacts } from '../../model/facts';

const CLOSES_KEPT = 8;

export class IdleCloses {
  #idleTimes: readonly number[] = [];

  /** In milliseconds, oldest first. */
  get idleTimes(): readonly number[] {
    return this.#idleTimes;
  }

  connectionClosed({ closed, peerClose, peekFailure, idleSince }: ConnectionFacts): void {
    if (closed === undefined || idleSince === undefined) return;
    const saidSo = peekFailure?.kind === 'idle_timeout_response';
    if (!saidSo && peerClose?.idle !== true) return;
    this.#idleTimes = [...this.#idleTimes, closed.at - idleSince].slice(-CLOSES_KEPT);
  }
}
