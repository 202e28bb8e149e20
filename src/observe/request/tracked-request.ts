// One request, from its dispatch to its end. docs/architecture.md has a diagram of its states.
import type { EventEmitter } from 'node:events';
import type {
  DialFacts,
  Origin,
  Outcome,
  RequestFacts,
  ResponseProgress,
  Writable,
} from '../../model/facts';
import type { Observer, RequestObserver } from '../../model/observer';
import type { UndiciRequest, UndiciResponse } from '../../model/undici-types';
import type { Diagnosis, DiagnosisCode } from '../../model/vocabulary';
import { inMicrotask, nextTick } from '../../support/clock';
import { notify, reportFault } from '../../support/faults';
import type { Link } from '../../support/linked-set';
import type { Connection } from '../connection/connection';
import type { Dial, Requester } from '../dial/dial';
import { observers } from '../observers';
import type { OriginState } from '../origins';
import type { Dispatch } from '../undici/dispatch';
import type { Http2Stream } from '../undici/http2-streams';

/** In `connect`, the request's dial knows which of its phases is running. */
type State = 'dispatch' | 'queue' | 'connect' | 'upload' | 'wait' | 'body' | 'ended';

/** Where a request goes. */
export interface Destination {
  /** Where its connection goes. */
  readonly origin: OriginState;
  readonly target: Origin;
  readonly path: string;
}

export type Failure = Pick<RequestFacts, 'error' | 'thrown' | 'diagnosis'>;

const NOBODY: readonly RequestObserver[] = [];
const NO_HEADERS: readonly unknown[] = [];

export class TrackedRequest implements Requester {
  #state: State = 'dispatch';
  readonly #facts: Writable<RequestFacts>;
  #observers = NOBODY;
  #warned: DiagnosisCode[] | undefined;

  #origin: OriginState;
  #dispatch: Dispatch | undefined;
  #createdAt: number;
  #unwrittenLink: Link<Requester> | undefined;
  #dial: Dial | undefined;
  #hasDialled = false;
  #lastDial: DialFacts | undefined;
  #connection: Connection<TrackedRequest> | undefined;
  #stream: Http2Stream | undefined;
  #head = '';

  constructor(
    { origin, target, path }: Destination,
    method: string,
    dispatchedAt: number,
    dispatch: Dispatch | undefined,
    waitSeen: boolean,
  ) {
    this.#origin = origin;
    this.#dispatch = dispatch;
    this.#createdAt = dispatchedAt;
    // Every field is here from the start, so that all requests have one shape.
    this.#facts = {
      target,
      method,
      path,
      dispatchedAt,
      waitSeen,
      resendCount: dispatch?.resendCount ?? 0,
      queue: undefined,
      use: undefined,
      uploading: false,
      respondedAt: undefined,
      statusCode: undefined,
      statusText: undefined,
      endedAt: undefined,
      outcome: undefined,
      error: undefined,
      thrown: undefined,
      diagnosis: undefined,
    };
  }

  get state(): State {
    return this.#state;
  }

  get facts(): RequestFacts {
    return this.#facts;
  }

  get ended(): boolean {
    return this.#state === 'ended';
  }

  get needsConnection(): boolean {
    return this.#state === 'queue' || this.#state === 'connect';
  }

  get hasObservers(): boolean {
    return this.#observers.length > 0;
  }

  get method(): string {
    return this.#facts.method;
  }

  get origin(): OriginState {
    return this.#origin;
  }

  /** Undefined where the dispatch went unseen, and once the request has ended. */
  get dispatch(): Dispatch | undefined {
    return this.#dispatch;
  }

  get client(): EventEmitter | undefined {
    return this.#dispatch?.innermost;
  }

  get createdAt(): number {
    return this.#createdAt;
  }

  get dialsLater(): boolean {
    return this.#facts.uploading && !this.#hasDialled;
  }

  /** The dial that it waits for. */
  get dial(): Dial | undefined {
    return this.#dial;
  }

  /** The latest dial that has ended for it. */
  get lastDial(): DialFacts | undefined {
    return this.#lastDial;
  }

  get connection(): Connection<TrackedRequest> | undefined {
    return this.#connection;
  }

  get stream(): Http2Stream | undefined {
    return this.#stream;
  }

  get head(): string {
    return this.#head;
  }

  /** Lets each observer decide whether to follow it. */
  announce(standIn?: () => UndiciRequest): void {
    for (const observer of observers()) {
      try {
        const follower = observer.onRequest(this.#facts, standIn);
        if (follower === undefined) continue;
        // A `push` would reserve room for sixteen more.
        this.#observers = this.hasObservers ? [...this.#observers, follower] : [follower];
      } catch (error) {
        reportFault(error);
      }
    }
  }

  enterPoolQueue(): void {
    this.#state = 'queue';
  }

  /** A client has taken it, and holds it until a connection is free. */
  enterClient(
    raw: UndiciRequest,
    to: Destination,
    dispatch: Dispatch | undefined,
    at: number,
  ): void {
    this.#state = 'queue';
    this.#origin = to.origin;
    this.#facts.target = to.target;
    this.#facts.path = to.path;
    this.#facts.uploading = raw.body != null && !ArrayBuffer.isView(raw.body);
    this.#dispatch = dispatch;
    this.#createdAt = at;
    this.#unwrittenLink = to.origin.unwritten.add(this);
  }

  /** The observers may now add headers, or stop following it. */
  showToObservers(raw: UndiciRequest): void {
    const callerHeaders = this.#dispatch && (this.#dispatch.options.headers ?? NO_HEADERS);
    for (const observer of this.#observers) {
      try {
        if (observer.onCreate?.(raw, callerHeaders) !== false) continue;
        this.#observers = this.#observers.filter((other) => other !== observer);
      } catch (error) {
        reportFault(error);
      }
    }
  }

  /** It waited for a busy pool or connection until `endedAt`. */
  queuedUntil(endedAt: number): void {
    this.#facts.queue = { startedAt: this.#facts.dispatchedAt, endedAt };
  }

  waitForDial(dial: Dial | undefined): void {
    this.#dial = dial;
    if (dial === undefined) return;
    this.#hasDialled = true;
    if (this.#state === 'queue') this.#state = 'connect';
  }

  dialEnded(dial: DialFacts, queued: boolean): void {
    if (queued && !this.ended) this.queuedUntil(dial.startedAt);
    this.#lastDial = dial;
    notify(this.#observers, (observer) => observer.onDial?.(dial));
  }

  /** undici can write a request again, on another connection, if the first one closes. */
  write(
    raw: UndiciRequest,
    connection: Connection<TrackedRequest>,
    head: string,
    at: number,
  ): void {
    this.#connection?.release(this, false, at);
    this.#leaveUnwritten();
    this.#state = this.#facts.uploading ? 'upload' : 'wait';
    this.#connection = connection;
    this.#head = head;
    const mayUpgrade = Boolean((raw as { upgrade?: unknown }).upgrade) || raw.method === 'CONNECT';
    const use = (this.#facts.use = connection.write(this, at, mayUpgrade));
    notify(this.#observers, (observer) => observer.onWrite?.(use, raw));
  }

  streamOpened(stream: Http2Stream): void {
    this.#stream = stream;
    this.#connection?.streamOpened(stream);
  }

  /** Where undici publishes no write, this or the response is the first sign of one. */
  bodySent(): void {
    this.#facts.uploading = false;
    this.#leaveUnwritten();
    if (this.#state !== 'body') this.#state = 'wait';
  }

  responseHead(raw: UndiciRequest, response: UndiciResponse, at: number): void {
    const { statusCode } = response;
    this.#leaveUnwritten();
    if (this.needsConnection) this.#state = 'wait';
    this.#connection?.responseHead(this, statusCode, response.headers, at);
    if (statusCode < 200 && statusCode !== 101) return;
    this.responded(statusCode, at);
    this.#facts.statusText = response.statusText;
    notify(this.#observers, (observer) => observer.onResponse?.(raw, response));
  }

  responded(statusCode: number | undefined, at: number): void {
    this.#state = 'body';
    this.#facts.respondedAt ??= at;
    this.#facts.statusCode ??= statusCode;
  }

  progress(): ResponseProgress | undefined {
    return this.#connection?.progress(this);
  }

  hasWarned(code: DiagnosisCode): boolean {
    return this.#warned?.includes(code) ?? false;
  }

  /** Each warning goes out once. */
  warn(warning: Diagnosis | undefined): void {
    if (warning === undefined || this.hasWarned(warning.code)) return;
    (this.#warned ??= []).push(warning.code);
    notify(this.#observers, (observer) => observer.onWarning?.(warning));
  }

  /** Without an outcome, it is only our observation of the request that ends. */
  end(outcome: Outcome | undefined, at: number, failure?: Failure): void {
    const connection = this.#connection;
    const followers = this.#observers;
    this.#state = 'ended';
    this.#leaveUnwritten();
    this.#facts.endedAt = at;
    this.#facts.outcome = outcome;
    if (failure !== undefined) Object.assign(this.#facts, failure);
    this.#dispatch = this.#connection = this.#stream = undefined;
    this.#head = '';

    if (connection !== undefined && outcome !== undefined) {
      connection.release(this, outcome === 'completed', at);
      if (followers.length > 0) this.#origin.reuse.released(connection.facts);
      if (followers.some(wantsRelease)) notifyOfRelease(followers, connection);
    }
    notify(followers, notifyOfEnd);
  }

  /** Ends the request for one observer, which is leaving. */
  removeObserver(owner: Observer): void {
    const leaving = this.#observers.filter((observer) => observer.owner === owner);
    this.#observers = this.#observers.filter((observer) => observer.owner !== owner);
    notify(leaving, notifyOfEnd);
  }

  #leaveUnwritten(): void {
    if (this.#unwrittenLink !== undefined) this.#origin.unwritten.remove(this.#unwrittenLink);
    this.#unwrittenLink = undefined;
  }
}

const wantsRelease = (observer: RequestObserver): boolean => observer.onRelease !== undefined;
const notifyOfEnd = (observer: RequestObserver): void => observer.onEnd();

/**
 * undici decides whether to keep the connection right after it publishes the end. Whichever queue
 * runs next, this is ahead of both the socket's error and the caller's continuation.
 */
function notifyOfRelease(
  followers: readonly RequestObserver[],
  connection: Connection<TrackedRequest>,
): void {
  let done = false;
  const once = (): void => {
    if (!done) notify(followers, (observer) => observer.onRelease?.(connection.closingReason()));
    done = true;
  };
  nextTick(once);
  inMicrotask(once);
}
