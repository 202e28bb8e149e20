import {
  propagation,
  ROOT_CONTEXT,
  trace,
  type Context,
  type SpanContext,
} from '@opentelemetry/api';
import { flatHeaders, headerValues, isNamed } from '../observe/headers';
import type { UndiciRequest } from '../undici-types';

/** A list that may be spread over several headers, and says nothing about a span. */
const BAGGAGE = 'baggage';

export type Carrier = Record<string, string>;

let known: { fields: readonly string[]; traceFields: readonly string[] } = {
  fields: [],
  traceFields: [],
};

/** The headers in which the global propagator carries a span, in lower case. */
export function traceFields(): readonly string[] {
  const fields = propagation.fields();
  if (
    fields.length !== known.fields.length ||
    fields.some((name, at) => name !== known.fields[at])
  ) {
    const lowerCase = fields.map((name) => name.toLowerCase());
    known = { fields, traceFields: lowerCase.filter((name) => name !== BAGGAGE) };
  }
  return known.traceFields;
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

/**
 * Adds the propagation headers, and returns them. The caller's own stay as they are, since it may
 * have signed them; `traced` says that it has set some that carry a span.
 */
export function inject(context: Context, raw: UndiciRequest, traced: boolean): Carrier {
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
