// Recognises Sentry and dd-trace where they are the tracer provider. Each propagates only to the
// hosts on its own list, so a missing header does not show that it has made no span.
import { channel } from 'node:diagnostics_channel';
import { trace, type ProxyTracerProvider } from '@opentelemetry/api';
import { RESPONSE_ENDED, subscribeLast } from '../../observe';

export interface Vendor {
  /** Whether its subscriber is at work, which makes a span for each request that undici creates. */
  subscribes(): boolean;
}

interface SentryCarrier {
  readonly defaultCurrentScope?: { getClient?(): { traceProvider?: unknown } | undefined };
}

const globals = globalThis as {
  /** Has an entry for each version of Sentry that is loaded. */
  __SENTRY__?: Record<string, SentryCarrier | undefined>;
  _ddtrace?: { TracerProvider?: unknown };
};

const SENTRY: Vendor = { subscribes: () => subscribeLast(RESPONSE_ENDED) };

/** dd-trace's undici plugin starts when the application loads undici, which can be at any time. */
const datadogUndici = channel('tracing:apm:undici:fetch:asyncEnd');
const DATADOG: Vendor = { subscribes: () => datadogUndici.hasSubscribers };

export function globalProvider(): object {
  const provider = trace.getTracerProvider() as Partial<ProxyTracerProvider>;
  return provider.getDelegate?.() ?? provider;
}

export function vendorOf(provider: object): Vendor | undefined {
  for (const carrier of Object.values(globals.__SENTRY__ ?? {})) {
    if (carrier?.defaultCurrentScope?.getClient?.()?.traceProvider === provider) return SENTRY;
  }
  const DatadogProvider = globals._ddtrace?.TracerProvider;
  const isDatadog = typeof DatadogProvider === 'function' && provider instanceof DatadogProvider;
  return isDatadog ? DATADOG : undefined;
}
