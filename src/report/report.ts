import type { ConnectionFacts, DialFacts, PeekFailure, RequestFacts } from '../model/facts';
import type { Observer, RequestObserver } from '../model/observer';
import type { Diagnosis } from '../model/vocabulary';
import { now } from '../support/clock';
import { count } from '../support/figures';
import { RateLimit } from '../support/rate-limit';
import type { Privacy } from '../support/redact';
import { render, type Line } from './layout';
import { wantsColour, type Stderr } from './output';
import {
  callFailureLines,
  peekLines,
  requestLines,
  stillOpenLines,
  type Look,
} from './request-lines';
import { bump, Summary } from './summary';

/** How much is printed, from most to least. */
export const DETAILS = ['requests', 'faults', 'summary'] as const;
export type Detail = (typeof DETAILS)[number];

/** A request with no outcome was still open as the process ended, so it may be the one that hung. */
function isFault({ outcome, diagnosis }: RequestFacts): boolean {
  return outcome === undefined || outcome === 'failed' || diagnosis !== undefined;
}

/** The observer that prints to the terminal. It keeps counts only. */
export class Report implements Observer {
  private readonly summary = new Summary();
  private readonly followed = new WeakSet<ConnectionFacts>();
  private readonly colour = wantsColour();
  private readonly openLimit = new RateLimit();
  private newSinceSummary = false;

  constructor(
    private readonly detail: Detail,
    private readonly stderr: Stderr,
    private readonly privacy: () => Privacy,
  ) {}

  onRequest(request: RequestFacts): RequestObserver {
    const dials: DialFacts[] = [];
    this.newSinceSummary = true;
    this.summary.of(request.target).requests++;
    return {
      owner: this,
      onDial: (ended) => {
        if (!ended.repeated) dials.push(ended);
        if (ended.connection !== undefined) this.follow(ended.connection);
      },
      onWrite: ({ connection, reused }) => {
        this.follow(connection);
        const row = this.summary.of(connection.origin);
        if (reused !== undefined) row.uses++;
        if (reused === true) row.reuses++;
      },
      onWarning: (warning) => {
        bump(this.summary.of(request.target).diagnoses, warning.code);
        this.printOpen(request, warning);
      },
      onStall: () => this.printOpen(request, undefined),
      onCallFailed: (failure) => {
        const row = this.summary.of(request.target);
        if (failure.outcome === 'failed' && request.outcome !== 'failed') row.failed++;
        if (failure.diagnosis !== undefined) bump(row.diagnoses, failure.diagnosis.code);
        this.print('fault', (look) => callFailureLines(request, failure, look));
      },
      onEnd: () => {
        const row = this.summary.of(request.target);
        if (request.outcome === 'failed') row.failed++;
        if (request.diagnosis !== undefined) bump(row.diagnoses, request.diagnosis.code);
        this.print(isFault(request) ? 'fault' : 'routine', (look) =>
          requestLines(request, dials, look),
        );
      },
    };
  }

  onPeekFailure(connection: ConnectionFacts, failure: PeekFailure): void {
    if (!this.followed.has(connection)) return;
    const row = this.summary.of(connection.origin);
    bump(row.peekFailures, failure.kind);
    if (failure.diagnosis !== undefined) bump(row.diagnoses, failure.diagnosis.code);
    if (connection.repeated) return;
    const kind = failure.diagnosis === undefined ? 'routine' : 'fault';
    this.print(kind, (look) => peekLines(connection, failure, look));
  }

  onClose(connection: ConnectionFacts): void {
    if (!this.followed.has(connection) || connection.closed === undefined) return;
    bump(this.summary.of(connection.origin).closes, connection.closed.reason);
  }

  /** A signal and then the exit may both ask; the table is repeated only after new requests. */
  printSummary(): void {
    if (!this.newSinceSummary) return;
    this.newSinceSummary = false;
    const { dropped } = this.stderr;
    const note = `Dropped from this report, as stderr was full: ${count(dropped, 'item')}.`;
    const notes: Line[] = dropped > 0 ? [[[note, 'yellow']]] : [];
    this.stderr.write(render([...this.summary.lines(), ...notes], this.colour));
  }

  private follow(connection: ConnectionFacts): void {
    if (this.followed.has(connection)) return;
    this.followed.add(connection);
    this.summary.of(connection.origin).connections++;
  }

  /** The table counts every warning, and a backlog would print thousands. */
  private printOpen(request: RequestFacts, warning: Diagnosis | undefined): void {
    if (!this.openLimit.allows(`${warning?.code} ${request.target.url}`, now())) return;
    this.print('fault', (look) => stillOpenLines(request, warning, look));
  }

  private print(kind: 'routine' | 'fault', lines: (look: Look) => Line[]): void {
    if (this.detail === 'summary' || (this.detail === 'faults' && kind === 'routine')) return;
    const { colour } = this;
    this.stderr.write(render(lines({ colour, privacy: this.privacy() }), colour));
  }
}
