// Reads and writes the headers that carry a span.
import {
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

export function hasAnyHeader(flat: readonly unknown[], names: readonly string[]): boolean {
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
): { added: Carrier; callerSetOne: boolean } {
  const fields = traceFields();
  const flat = flatHeaders(raw.headers);
  const dispatched = callerHeaders === undefined ? undefined : flatHeaders(callerHeaders);
  // Where the dispatch went unseen, only headers at the very end can have been appended.
  const tail = flat.slice(-2 * (fields.length + 1));
  const added: Carrier = {};
  let callerSetOne = false;
  for (const name of fields) {
    const values = headerValues(flat, name) ?? [];
    const own = dispatched
      ? (headerValues(dispatched, name)?.length ?? 0)
      : values.length - Number(hasAnyHeader(tail, [name]));
    if (values.length > own) added[name] = values.at(-1) ?? '';
    callerSetOne ||= own > 0;
  }
  return { added, callerSetOne };
}

/** Adds the propagation headers, and returns them. The caller's own stay, as they may be signed. */
export function inject(context: Context, raw: UndiciRequest): Carrier {
  const traced = hasAnyHeader(flatHeaders(raw.headers), traceFields());
  const carrier: Carrier = {};
  propagation.inject(context, carrier);
  for (const name in carrier) {
    const taken =
      name === BAGGAGE ? headerValues(flatHeaders(raw.headers), BAGGAGE) !== undefined : traced;
    if (taken) delete carrier[name];
    else raw.addHeader(name, carrier[name] as string);
  }
  return carrier;
}
