// One call of a dispatcher that has interceptors. It can lead to any number of requests.
import { AsyncResource } from 'node:async_hooks';
import { now } from '../../support/clock';
import type { TrackedRequest } from '../request/tracked-request';
import type { DispatchOptions } from '../undici/dispatch';
import type { FetchCall } from './fetch-call';

export class InterceptedCall {
  readonly startedAt = now();
  /** The caller's async context. */
  readonly scope = new AsyncResource('UNDICI_CONNTRACE_CALL');
  #resends = 0;
  #lastRequest: TrackedRequest | undefined;
  #fetchCall: FetchCall | undefined;

  constructor(readonly options: DispatchOptions) {}

  get resends(): number {
    return this.#resends;
  }

  get lastRequest(): TrackedRequest | undefined {
    return this.#lastRequest;
  }

  /** The `fetch` that made this call, if one did and is watched. */
  get fetchCall(): FetchCall | undefined {
    return this.#fetchCall;
  }

  sendAgain(): void {
    this.#resends++;
  }

  requestStarted(request: TrackedRequest, fetchCall: FetchCall | undefined): void {
    this.#lastRequest = request;
    this.#fetchCall = fetchCall;
  }
}
