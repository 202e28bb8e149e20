import {
  INVALID_SPAN_CONTEXT,
  SpanStatusCode,
  trace,
  TraceFlags,
  type Attributes,
  type Context,
  type HrTime,
  type Link,
  type Span,
  type SpanContext,
  type SpanOptions,
  type Tracer,
} from '@opentelemetry/api';
import type { Interval } from '../../model/facts';
import { reportFault } from '../../support/faults';

/** `Date.now()` is cut to whole milliseconds; a larger gap means that the wall clock was set. */
const CLOCK_TOLERANCE_MS = 3;
const CLOCK_CHECK_INTERVAL_MS = 1000;

export const NO_SPAN: Span = trace.wrapSpanContext(INVALID_SPAN_CONTEXT);

let epochOffset = performance.timeOrigin;
let checkedAt = -Infinity;

/**
 * What turns a monotonic time into wall time. Left to the SDK, each span would round on its own,
 * and phases of under a millisecond would overlap.
 */
export function clockOffset(now: number): number {
  if (now - checkedAt < CLOCK_CHECK_INTERVAL_MS) return epochOffset;
  checkedAt = now;
  const measured = Date.now() - performance.now();
  if (Math.abs(measured - epochOffset) > CLOCK_TOLERANCE_MS) epochOffset = measured;
  return epochOffset;
}

export function wallTime(at: number, offset: number): HrTime {
  const ms = at + offset;
  const seconds = Math.floor(ms / 1000);
  return [seconds, Math.floor((ms - seconds * 1000) * 1e6)];
}

/** A sampler or a span processor can throw, and the spans that follow must still be made. */
export function startSpan(
  tracer: Tracer,
  name: string,
  options: SpanOptions,
  parent: Context,
): Span {
  try {
    return tracer.startSpan(name, options, parent);
  } catch (error) {
    reportFault(error);
    return NO_SPAN;
  }
}

export function endSpan(span: Span, at: number, offset: number): void {
  try {
    if (span.isRecording()) span.end(wallTime(at, offset));
  } catch (error) {
    reportFault(error);
  }
}

/** A link to a span that was not sampled would lead nowhere. */
export function linksTo(...targets: (SpanContext | undefined)[]): Link[] {
  const links: Link[] = [];
  for (const context of targets) {
    if (context !== undefined && context.traceFlags & TraceFlags.SAMPLED) links.push({ context });
  }
  return links;
}

/** A span of something that is already over. */
export interface PastSpan extends Interval {
  readonly name: string;
  readonly attributes?: Attributes;
  readonly links?: Link[];
  /** Gives it status ERROR. */
  readonly failure?: string;
}

export function recordSpan(tracer: Tracer, past: PastSpan, parent: Context, offset: number): Span {
  const { name, attributes, links, failure } = past;
  const startTime = wallTime(past.startedAt, offset);
  const span = startSpan(tracer, name, { startTime, attributes, links }, parent);
  if (failure !== undefined) span.setStatus({ code: SpanStatusCode.ERROR, message: failure });
  endSpan(span, past.endedAt, offset);
  return span;
}
