// Finds the `fetch` call of a request that is dispatched after that call has returned: a hop of a
// redirect, or a first hop that another wrapper held back. Each is known by its URL. An
// AsyncLocalStorage would do this too, but at a cost to every promise in the application.
import type { FetchCall } from './fetch-call';

/** A call that is never dispatched and never settles would stay for good. The oldest is let go. */
const MOST_EXPECTED = 10_000;

export class ExpectedHops {
  private readonly byUrl = new Map<string, Set<FetchCall>>();
  private readonly urls = new Map<FetchCall, string>();

  get any(): boolean {
    return this.urls.size > 0;
  }

  expect(call: FetchCall, { origin, pathname, search }: URL): void {
    this.forget(call);
    if (this.urls.size === MOST_EXPECTED) {
      const [oldest] = this.urls.keys();
      if (oldest !== undefined) this.forget(oldest);
    }
    const url = origin + pathname + search;
    this.urls.set(call, url);
    this.byUrl.set(url, (this.byUrl.get(url) ?? new Set<FetchCall>()).add(call));
  }

  take(url: string): FetchCall | undefined {
    const calls = this.byUrl.get(url);
    const [oldest] = calls ?? [];
    if (calls === undefined || oldest === undefined) return undefined;
    // `fetch` follows redirects in the order of their arrival, but a wrapper may reorder its calls.
    const certain = oldest.hops > 0 || calls.size === 1;
    for (const call of certain ? [oldest] : [...calls]) this.forget(call);
    return certain ? oldest : undefined;
  }

  forget(call: FetchCall): void {
    const url = this.any ? this.urls.get(call) : undefined;
    if (url === undefined) return;
    this.urls.delete(call);
    const calls = this.byUrl.get(url);
    calls?.delete(call);
    if (calls?.size === 0) this.byUrl.delete(url);
  }
}
