import type {
  ConnectionUse,
  DialFacts,
  Interval,
  Origin,
  Outcome,
  RequestFacts,
} from '../../model/facts';
import type { RequestObserver } from '../../model/observer';
import type { UndiciRequest } from '../../model/undici-types';
import type { Diagnosis, DiagnosisCode } from '../../model/vocabulary';
import type { ErrorFacts } from '../../support/errors';
import { notify, reportFault } from '../../support/faults';
import type { Link } from '../../support/linked-set';
import type { ConnectionWatch } from '../connection/connection';
import type { DialStart } from '../dial/dials';
import { observers } from '../observers';
import type { OriginState } from '../origins';
import type { Dispatch } from '../undici/dispatch-tap';
import type { Http2Stream } from '../undici/http2-streams';

const NOBODY: readonly RequestObserver[] = [];

/** A request's facts, and the working state behind them. */
export class TrackedRequest implements RequestFacts {
  waitSeen = false;
  resendCount = 0;
  queue: Interval | undefined;
  use: ConnectionUse | undefined;
  uploading = false;
  respondedAt: number | undefined;
  statusCode: number | undefined;
  statusText: string | undefined;
  endedAt: number | undefined;
  outcome: Outcome | undefined;
  error: ErrorFacts | undefined;
  thrown: unknown;
  diagnosis: Diagnosis | undefined;

  observers: readonly RequestObserver[] = NOBODY;
  inFlightLink: Link<TrackedRequest> | undefined;
  private unwrittenLink: Link<TrackedRequest> | undefined;
  /** When a client took it. */
  createdAt: number;
  dispatch: Dispatch | undefined;
  /** undici dials for a streamed body a microtask after it creates the request. */
  dialsLate = false;
  /** Known to be on the wire, even where its connection is not known. */
  sent = false;
  /** As undici wrote it. */
  head = '';
  watch: ConnectionWatch | undefined;
  stream: Http2Stream | undefined;
  /** The dial that it waits for. */
  dialStart: DialStart | undefined;
  /** The latest dial that it was told of. */
  dial: DialFacts | undefined;
  /** Since when the same bytes of its response have been waiting to be read. */
  unread: { readonly mark: number; readonly since: number } | undefined;
  private warned: DiagnosisCode[] | undefined;

  constructor(
    /** Where its connection goes. */
    public origin: OriginState,
    public target: Origin,
    public method: string,
    public path: string,
    readonly dispatchedAt: number,
  ) {
    this.createdAt = dispatchedAt;
  }

  get open(): boolean {
    return this.endedAt === undefined;
  }

  /** Still in want of a connection. */
  get waiting(): boolean {
    return this.open && !this.sent;
  }

  joinUnwritten(): void {
    this.unwrittenLink = this.origin.unwritten.add(this);
  }

  leaveUnwritten(): void {
    if (this.unwrittenLink !== undefined) this.origin.unwritten.remove(this.unwrittenLink);
    this.unwrittenLink = undefined;
  }

  announce(standIn?: () => UndiciRequest): void {
    for (const observer of observers()) {
      try {
        const follower = observer.onRequest(this, standIn);
        // A `push` would reserve room for sixteen more.
        if (follower !== undefined)
          this.observers = this.observers.length === 0 ? [follower] : [...this.observers, follower];
      } catch (error) {
        reportFault(error);
      }
    }
  }

  /** It waited for a busy pool or connection until `endedAt`. */
  queuedUntil(endedAt: number): void {
    this.queue = { startedAt: this.dispatchedAt, endedAt };
  }

  hasWarned(code: DiagnosisCode): boolean {
    return this.warned?.includes(code) ?? false;
  }

  /** Each warning goes out once. */
  warn(warning: Diagnosis | undefined): void {
    if (warning === undefined || this.hasWarned(warning.code)) return;
    (this.warned ??= []).push(warning.code);
    notify(this.observers, (observer) => observer.onWarning?.(warning));
  }
}
