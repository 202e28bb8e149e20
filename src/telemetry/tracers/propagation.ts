// Reads and writes the headers that carry a span.
import {
  context,
  propagation,
  ROOT_CONTEXT,
  trace,
  type Context,
  type SpanContext,
} from '@opentelemetry/api';
import type { UndiciRequest } from '../../model/undici-types';
import { flatHeaders, headerValues, isNamed } from '../../observe';

/** A list that may be spread over several headers, and says nothing about a span. */
const BAGGAGE = 'baggage';
const SENTRY_TRACE = 'sentry-trace';

export type Carrier = Record<string, string>;

let known: readonly string[] = [];

/** The headers in which the global propagator carries a span, in lower case. */
export function traceFields(): readonly string[] {
  if (known.length === 0) {
    const fields = propagation.fields().map((name) => name.toLowerCase());
    known = fields.filter((name) => name !== BAGGAGE);
  }
  return known;
}

/** An SDK sets its propagator once, as it starts, so asking for each request would be waste. */
export function forgetTraceFields(): void {
  known = [];
}

function hasAnyHeader(flat: readonly unknown[], names: readonly string[]): boolean {
  for (let at = 0; at < flat.length; at += 2) {
    for (const name of names) if (isNamed(flat[at], name)) return true;
  }
  return false;
}

/** The span that these headers speak of, as a local one. */
export function spanIn(carrier: Carrier): SpanContext | undefined {
  const span = trace.getSpanContext(propagation.extract(ROOT_CONTEXT, carrier));
  return span && trace.isSpanContextValid(span) ? { ...span, isRemote: false } : undefined;
}

/** The trace headers that subscribers have added to those which the caller dispatched. */
export function addedHeaders(
  raw: UndiciRequest,
  callerHeaders: unknown,
): { added: Carrier; doubled: string[] } {
  const fields = traceFields();
  const flat = flatHeaders(raw.headers);
  const dispatched = callerHeaders === undefined ? undefined : flatHeaders(callerHeaders);
  // Where the dispatch went unseen, only headers at the very end can have been appended.
  const tail = flat.slice(-2 * (fields.length + 1));
  const added: Carrier = {};
  const doubled: string[] = [];
  for (const name of fields) {
    const values = headerValues(flat, name) ?? [];
    const own = dispatched
      ? (headerValues(dispatched, name)?.length ?? 0)
      : values.length - Number(hasAnyHeader(tail, [name]));
    if (values.length <= own) continue;
    added[name] = values.at(-1) ?? '';
    if (own > 0) doubled.push(name);
  }
  return { added, doubled };
}

/** Whether the headers name a span. A `tracestate` or a sampling flag alone does not. */
function namesSpan(flat: readonly unknown[]): boolean {
  const carrier: Carrier = {};
  for (const name of traceFields()) {
    const value = headerValues(flat, name)?.[0];
    if (value !== undefined) carrier[name] = value;
  }
  return spanIn(carrier) !== undefined;
}

/** Adds the propagation headers, and returns them. The caller's own stay, as they may be signed. */
export function inject(spanContext: Context, raw: UndiciRequest): Carrier {
  const fields = traceFields();
  const flat = flatHeaders(raw.headers);
  const someAreSet = hasAnyHeader(flat, fields);
  const traced = someAreSet && namesSpan(flat);
  const carrier: Carrier = {};
  // Sentry 11 injects the active context only, and prints a warning for any other.
  if (!fields.includes(SENTRY_TRACE)) propagation.inject(spanContext, carrier);
  else context.with(spanContext, () => propagation.inject(context.active(), carrier));
  for (const name in carrier) {
    const taken =
      name === BAGGAGE
        ? hasAnyHeader(flat, [BAGGAGE])
        : traced || (someAreSet && hasAnyHeader(flat, [name.toLowerCase()]));
    if (taken) delete carrier[name];
    else raw.addHeader(name, carrier[name] as string);
  }
  return carrier;
}
