// One attempt by undici to get a connection, from `beforeConnect` until a request is told of it.
import type { EventEmitter } from 'node:events';
import type { DialFacts, DialPhase, DialProgress, Origin } from '../../model/facts';
import type { Diagnosis, RequestPhase } from '../../model/vocabulary';
import type { LinkedSet } from '../../support/linked-set';
import type { SpareConnection } from '../connection/reuse-watch';
import {
  assembleDial,
  type DialEnd,
  type DialRecord,
  type RoutedRequest,
  type TunnelRequest,
} from './dial-facts';
import type { SocketTimeline } from './socket-timeline';

const REDIALS_SHOWN = 3;

/** What this folder needs of an origin. */
export interface DialOrigin extends Origin {
  /** Requests that a client holds and has not written, oldest first. */
  readonly unwritten: LinkedSet<Requester>;
  readonly dials: Set<Dial>;
  readonly dialsStarted: number;
  addDial(dial: Dial): void;
}

/** What this folder needs of a request. */
export interface Requester extends RoutedRequest {
  readonly origin: DialOrigin;
  /** The same origin, by the name that the caller used for it. */
  readonly server: Origin;
  /** When a client took it. */
  readonly createdAt: number;
  readonly client: EventEmitter | undefined;
  readonly ended: boolean;
  readonly needsConnection: boolean;
  /** undici dials for a streamed body a microtask after it creates the request. */
  readonly dialsLater: boolean;
  readonly dial: Dial | undefined;
  waitForDial(dial: Dial | undefined): void;
  /** `queued` says that it had waited for a busy connection until the dial began. */
  dialEnded(dial: DialFacts, queued: boolean): void;
  warn(warning: Diagnosis): void;
}

/** A proxy's CONNECT, with the dial to the proxy while that runs. */
export interface Tunnel extends TunnelRequest {
  readonly dial: Dial | undefined;
}

export interface DialStart {
  readonly origin: DialOrigin;
  readonly connector: object;
  readonly startedAt: number;
  readonly requester: Requester | undefined;
  /** The dial before this one, if that was for the same request and served nothing. */
  readonly previous: Dial | undefined;
  /** When the connection that this one replaces last finished with a request. */
  readonly replacedBusyAt: number;
  readonly spare: SpareConnection | undefined;
}

/** A dial is `dialling`, then `ended`, and `reported` once its request has been told. */
export class Dial implements DialRecord {
  readonly origin: DialOrigin;
  readonly connector: object;
  readonly startedAt: number;
  readonly spare: SpareConnection | undefined;
  /** How many dials in a row before this one served nothing, and when the first began. */
  readonly wastedBefore: number;
  readonly firstStartedAt: number;
  private readonly dialsEndedBefore: number;
  private readonly replacedBusyAt: number;
  #stage:
    | { readonly state: 'dialling' }
    | { readonly state: 'ended'; readonly end: DialEnd }
    | { readonly state: 'reported'; readonly end: DialEnd; readonly facts: DialFacts } = {
    state: 'dialling',
  };
  #requester: Requester | undefined;
  #timeline: SocketTimeline | undefined;
  #tunnel: Tunnel | undefined;
  #longestStallMs = 0;

  constructor(start: DialStart) {
    const { previous } = start;
    this.origin = start.origin;
    this.connector = start.connector;
    this.startedAt = start.startedAt;
    this.spare = start.spare;
    this.dialsEndedBefore = start.origin.dialsStarted - start.origin.dials.size;
    this.#requester = start.requester;
    this.wastedBefore = previous === undefined ? 0 : previous.wastedBefore + 1;
    this.firstStartedAt = previous?.firstStartedAt ?? start.startedAt;
    this.replacedBusyAt = previous?.replacedBusyAt ?? start.replacedBusyAt;
  }

  get state(): 'dialling' | 'ended' | 'reported' {
    return this.#stage.state;
  }

  /** The request that it is thought to be for. */
  get requester(): Requester | undefined {
    return this.#requester;
  }

  /** Of the first socket made after it began. */
  get timeline(): SocketTimeline | undefined {
    return this.#timeline;
  }

  get tunnel(): Tunnel | undefined {
    return this.#tunnel;
  }

  get longestStallMs(): number {
    return this.#longestStallMs;
  }

  get end(): DialEnd | undefined {
    return this.#stage.state === 'dialling' ? undefined : this.#stage.end;
  }

  get facts(): DialFacts | undefined {
    return this.#stage.state === 'reported' ? this.#stage.facts : undefined;
  }

  /** Whether its start and its end are known to belong together, since they share a socket. */
  get endedWithOwnSocket(): boolean {
    return this.#timeline !== undefined && this.#timeline === this.end?.timeline;
  }

  /** One more turn of a redial loop is counted, but not shown again. */
  get repeated(): boolean {
    return this.wastedBefore >= REDIALS_SHOWN;
  }

  /** How many dials to its origin have been under way since it began, itself included. */
  get overlapping(): number {
    return this.origin.dialsStarted - this.dialsEndedBefore;
  }

  progress(at: number): DialProgress {
    return this.facts ?? { startedAt: this.startedAt, phases: this.phasesSoFar(at) };
  }

  /** A phase that is still running ends at `at`. */
  phasesSoFar(at: number): DialPhase[] {
    if (this.#tunnel !== undefined) return tunnelPhasesSoFar(this.#tunnel, this.origin, at);
    const timeline = this.#timeline;
    return timeline === undefined || timeline.headedAwayFrom(this.origin)
      ? []
      : timeline.phases(this.origin, at);
  }

  phase(at: number): RequestPhase {
    const last = this.state === 'dialling' ? this.phasesSoFar(at).at(-1) : undefined;
    return last?.endedAt === at ? last.kind : 'connect';
  }

  assignTo(requester: Requester | undefined): void {
    this.#requester = requester;
  }

  useSocket(timeline: SocketTimeline): void {
    this.#timeline = timeline;
  }

  useTunnel(request: Tunnel): void {
    this.#tunnel = request;
  }

  eventLoopStalled(lateMs: number, at: number): void {
    this.#longestStallMs = Math.max(this.#longestStallMs, Math.min(lateMs, at - this.startedAt));
  }

  finish(end: DialEnd): void {
    this.#stage = { state: 'ended', end };
  }

  /** The end that it was given turned out to be another dial's, so it is dialling again. */
  passEndTo(other: Dial): void {
    other.#stage = this.#stage;
    this.#stage = { state: 'dialling' };
  }

  /** Tells its request, once. `decisive` says that the request was written on it or failed by it. */
  report(decisive = false): void {
    if (this.#stage.state !== 'ended') return;
    const { end } = this.#stage;
    const requester = this.#requester;
    const assembled = assembleDial(this, end, this.repeated && !decisive);
    const origin = requester?.server ?? this.origin;
    const facts = origin === assembled.origin ? assembled : { ...assembled, origin };
    this.#stage = { state: 'reported', end, facts };
    requester?.dialEnded(
      facts,
      this.replacedBusyAt > requester.createdAt && this.wastedBefore === 0,
    );
  }
}

function tunnelPhasesSoFar(tunnel: Tunnel, origin: Origin, at: number): DialPhase[] {
  const { use, endedAt, outcome } = tunnel.facts;
  const phases = [...(tunnel.lastDial?.phases ?? tunnel.dial?.phasesSoFar(at) ?? [])];
  if (use === undefined) return phases;
  phases.push({
    kind: 'tunnel',
    proxy: tunnel.origin,
    startedAt: use.writtenAt,
    endedAt: endedAt ?? at,
  });
  if (endedAt !== undefined && outcome === 'completed' && origin.scheme === 'https') {
    phases.push({ kind: 'tls', startedAt: endedAt, endedAt: at });
  }
  return phases;
}
