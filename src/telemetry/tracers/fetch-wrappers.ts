// Finds the client span of a tracer that wraps `fetch`, and so has started it before we hear of
// the request. Next.js and dd-trace make that span the active one, and @vercel/otel does not.
import { context, SpanKind, trace } from '@opentelemetry/api';
import type { Attributes, Context, Span, SpanOptions } from '@opentelemetry/api';
import type { RequestFacts } from '../../model/facts';
import { guarded } from '../../support/faults';
import { wrapMethod, type Method } from '../../support/method-wrap';
import { isUrlOf } from './client-span-owner';

const VERCEL_TRACER = '@vercel/otel/fetch@';
const MOST_OPEN_SPANS = 256;

/** What the SDK's spans and dd-trace's show beyond the API. */
interface ReadableSpan extends Span {
  readonly kind?: SpanKind;
  readonly attributes?: Attributes;
  readonly _ddSpan?: { context(): { getTag?(name: string): unknown; _tags?: Attributes } };
}

function clientUrl({ kind, attributes, _ddSpan }: ReadableSpan): unknown {
  if (_ddSpan === undefined) {
    return kind === SpanKind.CLIENT && (attributes?.['url.full'] ?? attributes?.['http.url']);
  }
  const tags = _ddSpan.context();
  const tag = (name: string): unknown => tags.getTag?.(name) ?? tags._tags?.[name];
  return tag('span.kind') === 'client' && tag('http.url');
}

const enclosing = new WeakSet<Span>();

/**
 * The active span, if it is an HTTP client span for this URL or for the first hop of this redirect.
 * The client span of a database's or a model's SDK has no URL, and is a parent like any other.
 */
export function enclosingSpan(request: RequestFacts, parent: Context): Span | undefined {
  const span = trace.getSpan(parent);
  const url = span && clientUrl(span);
  if (span === undefined || typeof url !== 'string') return undefined;
  if (isUrlOf(request, url)) enclosing.add(span);
  else if (request.resendCount === 0 || !enclosing.has(span)) return undefined;
  return span;
}

interface OpenSpan {
  readonly span: Span;
  readonly url: unknown;
  takenBy?: RequestFacts;
}

/** The spans of @vercel/otel's fetch instrumentation, which only its tracer gets to see. */
export class VercelSpans {
  private open: WeakMap<Context, OpenSpan[]> | undefined = new WeakMap();
  private readonly unwrap: () => boolean;

  /** The instrumentation takes its tracer as it is enabled, and the provider keeps that. */
  static of(provider: object): VercelSpans | undefined {
    const tracers: unknown = Reflect.get(provider, '_tracers');
    if (!(tracers instanceof Map)) return undefined;
    for (const [name, tracer] of tracers as Map<unknown, object>) {
      if (String(name).startsWith(VERCEL_TRACER)) return new VercelSpans(tracer);
    }
    return undefined;
  }

  private constructor(tracer: object) {
    const startSpan = Reflect.get(tracer, 'startSpan') as Method;
    this.unwrap = wrapMethod(tracer, 'startSpan', (...args) => {
      const span = startSpan.apply(tracer, args) as Span;
      this.started(span, args[1] as SpanOptions, args[2] as Context);
      return span;
    });
  }

  /** The open spans that can be this request's: one, or several for a hop of a redirect. */
  take(request: RequestFacts, parent: Context): Span[] {
    // If our wrapper is the outer one, we hear of a refused call after its span has ended.
    const ended = request.outcome !== undefined;
    const open = this.open?.get(parent)?.filter(({ span }) => ended || span.isRecording()) ?? [];
    if (request.resendCount > 0)
      return open.filter(({ takenBy }) => takenBy).map(({ span }) => span);
    const entry =
      open.find(({ takenBy }) => takenBy === request) ??
      open.findLast(({ url, takenBy }) => !takenBy && isUrlOf(request, url));
    if (entry === undefined) return [];
    entry.takenBy = request;
    return [entry.span];
  }

  stop(): void {
    this.open = undefined;
    this.unwrap();
  }

  private readonly started = guarded(
    (span: Span, options?: SpanOptions, parent: Context = context.active()) => {
      // The same tracer makes the spans of `node:http`.
      if (options?.attributes?.['http.client.name'] !== 'fetch' || !span.isRecording()) return;
      const others = this.open?.get(parent)?.filter((entry) => entry.span.isRecording()) ?? [];
      const entry = { span, url: options.attributes['http.url'] };
      this.open?.set(parent, [...others.slice(1 - MOST_OPEN_SPANS), entry]);
    },
  );
}
