// One call of `fetch`, with its requests: none if it is refused, and one for each hop otherwise.
import type { UndiciResponse } from '../../model/undici-types';
import { now } from '../../support/clock';
import { isObject } from '../../support/errors';
import type { Caller, TrackedRequest } from '../request/tracked-request';
import type { Signal } from '../undici/dispatch';
import { flatHeaders, headerValues } from '../undici/headers';

const REDIRECT_STATUSES = [301, 302, 303, 307, 308];

/** Takes a field of `init`, or else of the `Request` that was given as the input. */
function fieldOf(name: string, input: unknown, init: unknown): unknown {
  const given = isObject(init) ? init[name] : undefined;
  return given === undefined && isObject(input) ? input[name] : given;
}

export class FetchCall implements Caller {
  readonly startedAt = now();
  readonly signal: Signal | undefined;
  readonly abortedBeforeStart: boolean;
  #hops = 0;
  #settled = false;
  #lastHop: TrackedRequest | undefined;
  /** The URLs that have answered with a redirect, and the location that the last one gave. */
  #redirected: string[] | undefined;
  #location: URL | undefined;
  #contentEncoding: string | undefined;

  constructor(
    private input: unknown,
    private init: unknown,
    private readonly redirected: (call: FetchCall, to: URL) => void,
  ) {
    const signal = fieldOf('signal', input, init);
    this.signal = isObject(signal) ? signal : undefined;
    this.abortedBeforeStart = this.signal?.aborted === true;
  }

  get hops(): number {
    return this.#hops;
  }

  /** It was aborted and has rejected. An interceptor that has not heard yet may still resend. */
  get gaveUp(): boolean {
    return this.#settled && this.signal?.aborted === true;
  }

  get lastHop(): TrackedRequest | undefined {
    return this.#lastHop;
  }

  /** Of the latest response. */
  get contentEncoding(): string | undefined {
    return this.#contentEncoding;
  }

  /** Where the call is heading; undefined if that is no URL. */
  url(): URL | undefined {
    if (this.#hops > 0) return this.#location;
    const { input } = this;
    const text = isObject(input) ? (input.url ?? input.href) : input;
    return typeof text === 'string' && URL.canParse(text) ? new URL(text) : undefined;
  }

  method(): unknown {
    return fieldOf('method', this.input, this.init);
  }

  /** Whether a redirect has led to a URL that had already been asked for. */
  locationRepeated(): boolean {
    const urls = [...(this.#redirected ?? []), this.#location?.href];
    return new Set(urls).size < urls.length;
  }

  bodyLength(): number | undefined {
    const body = isObject(this.init) ? this.init.body : undefined;
    if (typeof body === 'string') return Buffer.byteLength(body);
    if (body instanceof URLSearchParams) return body.toString().length;
    const length = isObject(body) ? (body.byteLength ?? body.size) : undefined;
    return typeof length === 'number' ? length : undefined;
  }

  hopStarted(request: TrackedRequest): void {
    this.#hops++;
    this.#lastHop = request;
    this.#location = undefined;
  }

  responded(request: TrackedRequest, { statusCode, headers }: UndiciResponse): void {
    const flat = flatHeaders(headers);
    this.#contentEncoding = headerValues(flat, 'content-encoding')?.join(', ');
    if (!REDIRECT_STATUSES.includes(statusCode)) return;
    const location = headerValues(flat, 'location')?.[0];
    const base = request.facts.target.url + request.facts.path;
    const follows = (fieldOf('redirect', this.input, this.init) ?? 'follow') === 'follow';
    if (!follows || location === undefined) return;
    // undici reads the header's bytes as UTF-8.
    const text = Buffer.from(location, 'latin1').toString();
    if (!URL.canParse(text, base)) return;
    (this.#redirected ??= []).push(base);
    this.#location = new URL(text, base);
    this.redirected(this, this.#location);
  }

  /** The response may stay in use for long, and must not keep the request's body with it. */
  settled(): void {
    this.#settled = true;
    this.input = this.init = undefined;
  }
}
