// The answer to "who makes this request's client span, and who propagates?".
import { trace, type Context, type Span, type SpanContext } from '@opentelemetry/api';
import type { RequestFacts } from '../../model/facts';

type Maker =
  | { readonly is: 'us' }
  /** Another tracer makes the span. It is undefined where nothing names it. */
  | { readonly is: 'other'; readonly span: SpanContext | undefined }
  /** Another tracer has handed its span over through `adoptSpan`. */
  | { readonly is: 'adopted'; readonly span: Span }
  /** Another tracer is in charge and has left this request out, so we do too. */
  | { readonly is: 'nobody' };

/** We do whichever of these two jobs the span's maker leaves undone. */
export type ClientSpanOwner = Maker & {
  readonly wePropagate?: boolean;
  readonly weRecordDuration?: boolean;
};

export function activeSpan(parent: Context): SpanContext | undefined {
  const span = trace.getSpanContext(parent);
  return span !== undefined && trace.isSpanContextValid(span) ? span : undefined;
}

/** Whether a span with this URL is about this request. Tracers redact the query, so it is ignored. */
export function isUrlOf({ target, path }: RequestFacts, url: unknown): boolean {
  if (typeof url !== 'string') return false;
  // A call with no valid HTTP URL has an empty target.
  if (!/^https?:/i.test(url) || !URL.canParse(url)) return target.url === '';
  const { origin, pathname } = new URL(url);
  return origin === target.url && pathname === path.split('?', 1)[0];
}

/** Code that only propagates the active span, or forwards a foreign one, has made no span. */
export function isChildSpan(span: SpanContext, parent: Context): boolean {
  const active = activeSpan(parent);
  return active === undefined || (span.traceId === active.traceId && span.spanId !== active.spanId);
}
