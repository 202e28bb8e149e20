// Follows each call of `fetch`, and says which call a new request belongs to.
import { finished } from 'node:stream';
import { isObject } from '../../support/errors';
import { guarded, reportFault } from '../../support/faults';
import type { Destination } from '../request/tracked-request';
import { loadNodesOwnCopy } from '../undici/wrappers/copies';
import type { FetchEvents } from '../undici/wrappers/fetch-wrapper';
import { ExpectedHops } from './expected-hops';
import { FetchCall } from './fetch-call';

const CLOSED_PROMISE = Symbol.for('nodejs.webstream.isClosedPromise');

/** Hears of a web stream's error without locking or reading it. */
function onStreamError(
  stream: Record<PropertyKey, unknown>,
  listener: (error: unknown) => void,
): void {
  // `finished` waits on this same promise, but calls back only after the reader has had the error.
  const closed = stream[CLOSED_PROMISE] as { promise?: Promise<void> } | undefined;
  if (closed?.promise !== undefined) closed.promise.catch(listener);
  else finished(stream as unknown as NodeJS.ReadableStream, (error) => error && listener(error));
}

export interface FetchFailures {
  rejected(call: FetchCall, error: unknown): void;
  bodyFailed(call: FetchCall, error: unknown): void;
}

export class FetchCalls implements FetchEvents<FetchCall> {
  /** The calls of `fetch` that have not returned yet, innermost last. */
  private readonly running: FetchCall[] = [];
  private readonly expected = new ExpectedHops();

  constructor(private readonly failures: FetchFailures) {}

  /** The call that is about to dispatch its first hop, which `fetch` does before it returns. */
  get starting(): FetchCall | undefined {
    const call = this.running.at(-1);
    return call?.hops === 0 ? call : undefined;
  }

  takeExpected({ target, path }: Destination): FetchCall | undefined {
    return this.expected.any ? this.expected.take(target.url + path) : undefined;
  }

  called(input: unknown, init: unknown): FetchCall | undefined {
    try {
      loadNodesOwnCopy();
      const call = new FetchCall(input, init, this.expectHop);
      this.running.push(call);
      return call;
    } catch {
      // A getter among the arguments threw, which `fetch` itself is about to find.
      return undefined;
    }
  }

  returned(call: FetchCall, endWillBeSeen: boolean): void {
    this.running.pop();
    if (call.hops === 0 && endWillBeSeen) this.expectFirstHop(call);
  }

  resolved(call: FetchCall, response: unknown): void {
    try {
      this.expected.forget(call);
      call.settled();
      // Only an encoded body can still fail after all its bytes have arrived.
      if (call.contentEncoding === undefined || !isObject(response)) return;
      const { body } = response;
      if (!isObject(body) || typeof body.getReader !== 'function') return;
      onStreamError(
        body,
        guarded((error: unknown) => this.failures.bodyFailed(call, error)),
      );
    } catch (error) {
      reportFault(error);
    }
  }

  readonly rejected = guarded((call: FetchCall, error: unknown) => {
    this.expected.forget(call);
    this.failures.rejected(call, error);
    call.settled();
  });

  private readonly expectHop = (call: FetchCall, url: URL): void => this.expected.expect(call, url);

  private readonly expectFirstHop = guarded((call: FetchCall) => {
    const url = call.abortedBeforeStart ? undefined : call.url();
    if (url !== undefined) this.expected.expect(call, url);
  });
}
