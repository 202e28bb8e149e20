// Hears of an HTTP/2 GOAWAY that fails no request, and so reaches neither a channel nor the socket.
import type { EventEmitter } from 'node:events';
import { isGoaway } from '../../diagnose/errors';
import { describeError } from '../../support/errors';
import { Listeners } from '../../support/listeners';

export class GoawayWatch {
  private static readonly onSession = new Listeners<GoawayWatch>({
    goaway: (watch) => watch.onGoaway('session'),
  });
  private static readonly onClient = new Listeners<GoawayWatch>({
    disconnect(watch, _origin: unknown, _targets: unknown, error: unknown) {
      GoawayWatch.onClient.detach(watch.client, watch);
      if (isGoaway(describeError(error))) watch.onGoaway('client');
    },
  });
  private session: EventEmitter | undefined;
  private client: EventEmitter | undefined;

  constructor(private readonly onGoaway: (heardFrom: 'session' | 'client') => void) {}

  /** Only a stream leads to the session, and Node publishes streams from version 22. */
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
