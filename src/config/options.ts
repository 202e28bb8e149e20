import type { Attributes, Span } from '@opentelemetry/api';
import type { InstrumentationConfig } from '@opentelemetry/instrumentation';
import { DEFAULT_HANG_THRESHOLD_MS, DEFAULT_STALL_THRESHOLD_MS } from '../model/observer';
import type { UndiciRequest, UndiciResponse } from '../model/undici-types';
import { DEFAULT_PRIVACY, SENSITIVE_QUERY_PARAMS, type Privacy } from '../support/redact';
import {
  BOOLEAN,
  checkOptions,
  FUNCTION,
  MILLISECONDS,
  OBJECT,
  oneOf,
  STRINGS,
  type Rule,
} from './rules';

export interface UndiciConnectionInstrumentationConfig extends InstrumentationConfig {
  /** Decides only where `OTEL_NODE_UNDICI_CONNTRACE` is unset. Default `false`. */
  enabled?: boolean;
  /** Whether this makes the HTTP client span, leaves it to another, or finds out. Default `'auto'`. */
  mode?: 'auto' | 'standalone' | 'companion';
  /** The queue, connect, DNS, TCP, TLS and tunnel spans. Default `true`. */
  phaseSpans?: boolean;
  /** Which closed connections get a lifetime span. Default `'all'`. */
  connectionSpans?: 'all' | 'faults' | 'none';
  /** Every metric but `http.client.request.duration`. Default `true`. */
  connectionMetrics?: boolean;
  /** `false` keeps IP addresses and local ports out of all telemetry. Default `true`. */
  recordAddresses?: boolean;
  /** How many stray bytes to export, escaped; at most 256. Default `0`. */
  unsolicitedPreviewBytes?: number;
  /** When an unfinished request is examined for a warning. Default `5000`. */
  stallThresholdMs?: number;
  /** How long no byte of a request may move before `no_progress`. Default `30000`. */
  hangThresholdMs?: number;
  /** Wraps `fetch`, to learn how each call of it ends. Default `true`. */
  watchFetch?: boolean;
  /** Puts an enumerable `diagnosis` on the error that the caller gets. Default `false`. */
  annotateErrors?: boolean;
  /** Query parameters whose values become `REDACTED`. Replaces the default list. */
  redactedQueryParams?: string[];
  /** Return true to leave a request out of spans and metrics. */
  ignoreRequestHook?: (request: UndiciRequest) => boolean;
  /** Returns attributes for the client span, before it starts. */
  startSpanHook?: (request: UndiciRequest) => Attributes;
  /** Called once the client span has started. */
  requestHook?: (span: Span, request: UndiciRequest) => void;
  /** Called with the final response's head. */
  responseHook?: (span: Span, info: { request: UndiciRequest; response: UndiciResponse }) => void;
  /** Make spans only for requests that have a parent span. Default `false`. */
  requireParentforSpans?: boolean;
  /** Headers to copy to the client span. */
  headersToSpanAttributes?: { requestHeaders?: string[]; responseHeaders?: string[] };
}

type Config = UndiciConnectionInstrumentationConfig;
type Hooks = Pick<Config, 'ignoreRequestHook' | 'startSpanHook' | 'requestHook' | 'responseHook'>;

/** The options with their defaults filled in. */
export interface Settings extends Privacy, Hooks {
  readonly mode: NonNullable<Config['mode']>;
  readonly phaseSpans: boolean;
  readonly connectionSpans: NonNullable<Config['connectionSpans']>;
  readonly connectionMetrics: boolean;
  readonly stallThresholdMs: number;
  readonly hangThresholdMs: number;
  readonly watchFetch: boolean;
  readonly annotateErrors: boolean;
  readonly requireParent: boolean;
  readonly requestHeaders: readonly string[];
  readonly responseHeaders: readonly string[];
}

export const OPTION_RULES: Record<keyof Config, Rule> = {
  enabled: BOOLEAN,
  mode: oneOf('auto', 'standalone', 'companion'),
  phaseSpans: BOOLEAN,
  connectionSpans: oneOf('all', 'faults', 'none'),
  connectionMetrics: BOOLEAN,
  recordAddresses: BOOLEAN,
  unsolicitedPreviewBytes: [
    (value) => Number.isInteger(value) && Number(value) >= 0 && Number(value) <= 256,
    'a whole number from 0 to 256',
  ],
  stallThresholdMs: MILLISECONDS,
  hangThresholdMs: MILLISECONDS,
  watchFetch: BOOLEAN,
  annotateErrors: BOOLEAN,
  redactedQueryParams: STRINGS,
  ignoreRequestHook: FUNCTION,
  startSpanHook: FUNCTION,
  requestHook: FUNCTION,
  responseHook: FUNCTION,
  requireParentforSpans: BOOLEAN,
  headersToSpanAttributes: OBJECT,
};

const lowerCase = (names: string[] = []): string[] => names.map((name) => name.toLowerCase());

/** Throws a TypeError that names the first bad option. */
export function resolveSettings(config: Config): Settings {
  checkOptions(config, OPTION_RULES);
  const headers = config.headersToSpanAttributes ?? {};
  checkOptions(
    headers,
    { requestHeaders: STRINGS, responseHeaders: STRINGS },
    'headersToSpanAttributes.',
  );
  return {
    mode: config.mode ?? 'auto',
    phaseSpans: config.phaseSpans ?? true,
    connectionSpans: config.connectionSpans ?? 'all',
    connectionMetrics: config.connectionMetrics ?? true,
    recordAddresses: config.recordAddresses ?? DEFAULT_PRIVACY.recordAddresses,
    unsolicitedPreviewBytes: config.unsolicitedPreviewBytes ?? 0,
    stallThresholdMs: config.stallThresholdMs ?? DEFAULT_STALL_THRESHOLD_MS,
    hangThresholdMs: config.hangThresholdMs ?? DEFAULT_HANG_THRESHOLD_MS,
    watchFetch: config.watchFetch ?? true,
    annotateErrors: config.annotateErrors ?? false,
    redactedQueryParams: new Set(config.redactedQueryParams ?? SENSITIVE_QUERY_PARAMS),
    ignoreRequestHook: config.ignoreRequestHook,
    startSpanHook: config.startSpanHook,
    requestHook: config.requestHook,
    responseHook: config.responseHook,
    requireParent: config.requireParentforSpans ?? false,
    requestHeaders: lowerCase(headers.requestHeaders),
    responseHeaders: lowerCase(headers.responseHeaders),
  };
}
