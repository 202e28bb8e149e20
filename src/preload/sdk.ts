/* eslint-disable @typescript-eslint/no-require-imports -- an optional peer, loaded only on request */
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { metrics, trace } from '@opentelemetry/api';
import type { Tracer, TracerProvider } from '@opentelemetry/api';
import { readVariable } from '../config/flag';
import type { UndiciConnectionInstrumentation } from '../instrumentation';
import { REQUEST_CREATED } from '../observe';
import { guarded } from '../support/faults';

interface SdkNode {
  NodeSDK: new (options: object) => { start(): void };
  /** The only way to a configuration file. */
  startNodeSDK?: (options: object) => unknown;
}

interface Flushable {
  forceFlush?: () => Promise<unknown>;
}

/** The API hands out a proxy, behind which the SDK's provider appears once it starts. */
interface ProviderProxy extends TracerProvider {
  getDelegate?: () => TracerProvider;
  setDelegate?: (provider: TracerProvider) => void;
}

const API_GLOBALS = Symbol.for('opentelemetry.js.api.1');

function isRegistered(signal: 'trace' | 'metrics'): boolean {
  const globals = Reflect.get(globalThis, API_GLOBALS) as Record<string, unknown> | undefined;
  return globals?.[signal] !== undefined;
}

export function sdkIsRunning(): boolean {
  return isRegistered('trace') || isRegistered('metrics');
}

/** Throws if the package is missing. */
export function loadSdk(): SdkNode {
  return require('@opentelemetry/sdk-node') as SdkNode;
}

/**
 * The API takes only one SDK, and an application may be about to start its own. So ours starts
 * when one is first needed, at the first request or span, and only if there is none by then.
 */
export function startSdkWhenNeeded(
  sdk: SdkNode,
  instrumentation: () => UndiciConnectionInstrumentation | undefined,
  onError: (error: unknown) => void,
): void {
  let decided = false;
  const decide = (): void => {
    if (decided) return;
    decided = true;
    queueMicrotask(guarded(() => unsubscribe(REQUEST_CREATED, decide)));
    if (sdkIsRunning()) return;
    try {
      const options = { instrumentations: [instrumentation() ?? []] };
      if (readVariable('OTEL_CONFIG_FILE') && sdk.startNodeSDK) sdk.startNodeSDK(options);
      else new sdk.NodeSDK(options).start();
    } catch (error) {
      onError(error);
    }
  };
  subscribe(REQUEST_CREATED, decide);

  const proxy: ProviderProxy = trace.getTracerProvider();
  const noop = proxy.getDelegate?.();
  if (noop === undefined) return;
  proxy.setDelegate?.({
    getTracer: (...identity) => {
      let started: Tracer | undefined;
      const tracer = (): Tracer => {
        decide();
        if (isRegistered('trace')) started ??= trace.getTracerProvider().getTracer(...identity);
        return started ?? noop.getTracer(...identity);
      };
      return {
        startSpan: (...args) => tracer().startSpan(...args),
        startActiveSpan: (...args: unknown[]): unknown =>
          (tracer() as { startActiveSpan(...args: unknown[]): unknown }).startActiveSpan(...args),
      } as Tracer;
    },
  });
}

export function flushSdk(): Promise<unknown> {
  const proxy: ProviderProxy = trace.getTracerProvider();
  const providers = [proxy.getDelegate?.() ?? proxy, metrics.getMeterProvider()] as Flushable[];
  return Promise.allSettled(providers.map(async (provider) => provider.forceFlush?.()));
}
