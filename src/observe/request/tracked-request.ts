// One request, from its dispatch to its end. docs/architecture.md has a diagram of its states.
import type { EventEmitter } from 'node:events';
import type {
  CallFailure,
  DialFacts,
  Ending,
  Origin,
  Outcome,
  RequestFacts,
  ResponseProgress,
  Writable,
} from '../../model/facts';
import type { Observer } from '../../model/observer';
import type { UndiciRequest, UndiciResponse } from '../../model/undici-types';
import type { Diagnosis, DiagnosisCode, RequestPhase } from '../../model/vocabulary';
import { now } from '../../support/clock';
import type { Link } from '../../support/linked-set';
import { Arrivals } from '../connection/arrivals';
import type { Connection } from '../connection/connection';
import type { Dial, Requester } from '../dial/dial';
import type { OriginState } from '../origins';
import type { Dispatch, Signal } from '../undici/dispatch';
import type { Http2Stream } from '../undici/http2-streams';
import { isUpgrade } from '../undici/upgrade-watch';
import { Followers } from './followers';
import type { WatchEntry } from './watch-list';

/** In `connect`, the request's dial knows which of its phases is running. */
type State = 'dispatch' | 'queue' | 'connect' | 'upload' | 'wait' | 'body' | 'ended';

/** Where a request goes. */
export interface Destination {
  /** Where its connection goes. */
  readonly origin: OriginState;
  /** The same, by the caller's name for it where an interceptor has looked that up. */
  readonly server: Origin;
  /** The server that it is for, which a forward proxy is not. */
  readonly target: Origin;
  readonly path: string;
}

/** What a request needs of the `fetch` call that it is a hop of. */
export interface Caller {
  readonly startedAt: number;
  readonly signal: Signal | undefined;
  readonly contentEncoding: string | undefined;
  readonly lastHop: TrackedRequest | undefined;
  readonly gaveUp: boolean;
  bodyLength(): number | undefined;
  responded(request: TrackedRequest, response: UndiciResponse): void;
}

export interface RequestStart {
  readonly to: Destination;
  readonly method: string;
  readonly at: number;
  readonly waitSeen: boolean;
  readonly resendCount: number;
  readonly dispatch?: Dispatch;
  readonly caller?: Caller;
}

const NO_WARNINGS: readonly Diagnosis[] = [];
const NO_HEADERS: readonly unknown[] = [];

export class TrackedRequest implements Requester {
  /** Only the watch list writes this. */
  watchEntry: WatchEntry<TrackedRequest> | undefined;
  #state: State = 'dispatch';
  readonly #facts: Writable<RequestFacts>;
  readonly #followers = new Followers();
  #warnings = NO_WARNINGS;
  #announced = false;
  /** Once the call's failure has been told, by this request's own or by `callFailed`. */
  #callEnding: Ending | undefined;

  #to: Destination;
  #caller: Caller | undefined;
  #dispatch: Dispatch | undefined;
  #createdAt: number;
  #unwrittenLink: Link<Requester> | undefined;
  #dial: Dial | undefined;
  #hasDialled = false;
  #lastDial: DialFacts | undefined;
  #connection: Connection<TrackedRequest> | undefined;
  #stream: Http2Stream | undefined;
  #head = '';
  #streamArrivals: Arrivals | undefined;

  constructor({ to, method, at, waitSeen, resendCount, dispatch, caller }: RequestStart) {
    const { target, path } = to;
    this.#to = to;
    this.#dispatch = dispatch;
    this.#caller = caller;
    this.#createdAt = at;
    // Every field is here from the start, so that all requests have one shape.
    this.#facts = {
      target,
      method,
      path,
      dispatchedAt: at,
      waitSeen,
      resendCount,
      accepted: false,
      hasBody: false,
      contentLength: undefined,
      phase: undefined,
      unfinishedDial: undefined,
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
    return this.#followers.any;
  }

  get method(): string {
    return this.#facts.method;
  }

  get origin(): OriginState {
    return this.#to.origin;
  }

  get server(): Origin {
    return this.#to.server;
  }

  get caller(): Caller | undefined {
    return this.#caller;
  }

  get waitsInPool(): boolean {
    return this.#state === 'queue' && this.#unwrittenLink === undefined;
  }

  /** False for a request that the application is not waiting for, such as a proxy's CONNECT. */
  get announced(): boolean {
    return this.#announced;
  }

  get warnings(): readonly Diagnosis[] {
    return this.#warnings;
  }

  get endedBySignal(): boolean {
    return this.#callEnding?.bySignal === true;
  }

  /** When bytes of its response arrived, where that can be seen. */
  get arrivals(): Arrivals | undefined {
    return this.#connection?.facts.http2 ? this.#streamArrivals : this.#connection?.arrivals;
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

  /** The state, or in `connect` the phase of the dial. Undefined where undici hides it. */
  phase(at: number): RequestPhase | undefined {
    const state = this.#state;
    if (state === 'ended') return this.#facts.phase;
    // undici calls a body sent once the socket has it, however much of it is still there.
    if (state === 'wait')
      return this.#facts.hasBody && this.#connection?.backedUp && !this.#connection.facts.http2
        ? 'upload'
        : 'wait';
    if (!this.needsConnection || this.waitsInPool) return state;
    if (this.#dial?.state === 'dialling') return this.#dial.phase(at);
    // It may be uploading over an HTTP/2 connection that does not name its requests.
    return this.#facts.uploading && this.origin.hasUnnamedRequests ? undefined : state;
  }

  /** Puts where it stands into its facts, for the observers to read. */
  notePhase(at: number): void {
    this.#facts.phase = this.phase(at);
    this.#facts.unfinishedDial =
      this.#dial?.state === 'dialling' ? this.#dial.progress(at) : undefined;
  }

  /** Lets each observer decide whether to follow it. */
  announce(standIn?: () => UndiciRequest): void {
    // Its call has had its trace, and undici is about to drop this request unsent.
    if (this.#caller?.gaveUp) return;
    this.#announced = true;
    this.#followers.invite(this.#facts, standIn);
  }

  enterPoolQueue(): void {
    this.#facts.accepted = true;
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
    this.#to = to;
    this.#facts.accepted = true;
    this.#facts.hasBody = raw.body != null;
    this.#facts.contentLength =
      raw.contentLength ?? (Buffer.isBuffer(raw.body) ? raw.body.length : undefined);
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
    this.#followers.requestCreated(raw, callerHeaders);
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
    this.#followers.notify((observer) => observer.onDial?.(dial));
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
    const use = (this.#facts.use = connection.write(this, at, isUpgrade(raw)));
    this.#followers.notify((observer) => observer.onWrite?.(use, raw));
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
    this.#followers.notify((observer) => observer.onResponse?.(raw, response));
    this.#caller?.responded(this, response);
  }

  /** Over HTTP/1 the connection knows this already. */
  chunkReceived(): void {
    if (this.#connection?.facts.http2) (this.#streamArrivals ??= new Arrivals()).arrived(now());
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
    return this.#warnings.length > 0 && this.#warnings.some((warning) => warning.code === code);
  }

  /** Each warning goes out once. */
  warn(warning: Diagnosis | undefined): void {
    if (warning === undefined || this.hasWarned(warning.code)) return;
    this.#warnings = [...this.#warnings, warning];
    this.notePhase(now());
    this.#followers.notify((observer) => observer.onWarning?.(warning));
  }

  stalled(): void {
    this.notePhase(now());
    this.#followers.notify((observer) => observer.onStall?.());
  }

  /** Its call has failed, though not through this request. */
  callFailed(failure: CallFailure): void {
    if (this.#callEnding !== undefined && this.#callEnding.thrown === failure.thrown) return;
    this.#callEnding = failure;
    this.#followers.notify((observer) => observer.onCallFailed?.(failure));
  }

  /** Without an outcome, it is only our observation of the request that ends. */
  end(outcome: Outcome | undefined, at: number, ending?: Ending): void {
    const connection = this.#connection;
    this.#state = 'ended';
    this.#leaveUnwritten();
    this.#facts.endedAt = at;
    this.#facts.outcome = outcome;
    if (outcome === 'completed') this.#facts.phase = this.#facts.unfinishedDial = undefined;
    if (ending !== undefined) {
      const { phase, error, thrown, diagnosis } = (this.#callEnding = ending);
      Object.assign(this.#facts, { phase, error, thrown, diagnosis });
    }
    this.#caller = this.#dispatch = this.#connection = this.#stream = undefined;
    this.#head = '';

    if (connection !== undefined && outcome !== undefined) {
      connection.release(this, outcome === 'completed', at);
      if (this.#followers.any) this.origin.reuse.released(connection.facts);
      this.#followers.released(connection);
    }
    this.#followers.ended();
  }

  /** Ends the request for one observer, which is leaving. */
  removeObserver(owner: Observer): void {
    this.notePhase(now());
    this.#followers.remove(owner);
  }

  #leaveUnwritten(): void {
    if (this.#unwrittenLink !== undefined) this.origin.unwritten.remove(this.#unwrittenLink);
    this.#unwrittenLink = undefined;
  }
}
