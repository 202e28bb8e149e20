// Hears of an HTTP/2 GOAWAY that fails no request, and so reaches neither a channel nor the socket.
import type { EventEmitter } from 'node:events';
import { isGoaway } from '../../diagnose/errors';
import type { GoawayFrame } from '../../model/facts';
import { describeError } from '../../support/errors';
import { Listeners } from '../../support/listeners';

export class GoawayWatch {
  private static readonly onSession = new Listeners<GoawayWatch>({
    goaway: (watch, code: number, lastStreamId: number) => watch.onGoaway({ code, lastStreamId }),
  });
  private static readonly onClient = new Listeners<GoawayWatch>({
    disconnect(watch, _origin: unknown, _targets: unknown, error: unknown) {
      GoawayWatch.onClient.detach(watch.client, watch);
      if (isGoaway(describeError(error))) watch.onGoaway(undefined);
    },
  });
  private session: EventEmitter | undefined;
  private client: EventEmitter | undefined;

  constructor(private readonly onGoaway: (frame: GoawayFrame | undefined) => void) {}

  listenToSession(session: EventEmitter | undefined): void {
    if (this.session !== undefined || session === undefined) return;
    GoawayWatch.onSession.attach((this.session = session), this);
  }

  /** undici 5 tells of a GOAWAY on an idle connection to its client's listeners alone. */
  listenToClient(client: EventEmitter): void {
    GoawayWatch.onClient.attach((this.client = client), this);
  }

  stop(): void {
    GoawayWatch.onSession.detach(this.session, this);
    GoawayWatch.onClient.detach(this.client, this);
  }
}
