import { trace, type Context, type Span, type SpanContext } from '@opentelemetry/api';
import type { UndiciRequest } from '../../model/undici-types';
import {
  flatHeaders,
  headerValues,
  removeLastHeader,
  REQUEST_CREATED,
  RESPONSE_ENDED,
  subscribeLast,
} from '../../observe';
import { guarded, reportFault } from '../../support/faults';
import { loadedModules } from '../../support/loaded-modules';
import { forgetTraceFields, hasAnyHeader, spanIn, traceFields, type Carrier } from './propagation';

const OFFICIAL_PACKAGE = /@opentelemetry[\\/]instrumentation-undici[\\/]/;
const ITS_OTHER_CHANNELS = ['undici:client:sendHeaders', 'undici:request:headers', RESPONSE_ENDED];

/** A request for which a rival may still turn up, later in the same publication. */
export interface Contested {
  /** Returns whether the header may go on the request. */
  rivalAddsHeader(raw: UndiciRequest, name: string, value: string): boolean;
  rivalHandsOver(raw: UndiciRequest, span: Span): void;
}

/** Another instrumentation that makes client spans for undici, usually the official one. */
export class Rival {
  /** `suspected`: loaded and subscribed, but not yet seen to trace a request. */
  private evidence: 'none' | 'suspected' | 'seen' = 'none';
  private readonly handedOver = new WeakMap<object, Span>();
  private anyHandedOver = false;
  private contested: Contested | undefined;
  private contestedRaw: UndiciRequest | undefined;
  private readonly addHeader: (this: UndiciRequest, name: string, value: string) => unknown;

  constructor() {
    const allows = (raw: UndiciRequest, name: string, value: string): boolean => {
      try {
        const field = name.toLowerCase();
        if (this.contestedRaw !== raw || !traceFields().includes(field)) return true;
        return this.contested?.rivalAddsHeader(raw, field, value) ?? true;
      } catch (error) {
        reportFault(error);
        return true;
      }
    };
    this.addHeader = function addHeader(name, value) {
      const prototype = Object.getPrototypeOf(this) as Partial<UndiciRequest>;
      return allows(this, name, value) ? prototype.addHeader?.call(this, name, value) : this;
    };
  }

  /** Gets behind the other subscribers, so that what they add to a request can be seen. */
  readonly survey = guarded(() => {
    forgetTraceFields();
    if (!subscribeLast(REQUEST_CREATED)) this.evidence = 'none';
    else if (
      this.evidence === 'none' &&
      ITS_OTHER_CHANNELS.every(subscribeLast) &&
      loadedModules().some(([file]) => OFFICIAL_PACKAGE.test(file))
    ) {
      this.evidence = 'suspected';
    }
  });

  /** For a request that no rival has traced: whether there is one, which then passed it over. */
  presence(): 'none' | 'suspected' | 'seen' {
    if (this.evidence !== 'none' && !subscribeLast(RESPONSE_ENDED)) this.evidence = 'none';
    return this.evidence;
  }

  /** It subscribed after the last survey. */
  turnedUpLate(): void {
    this.evidence = 'seen';
    queueMicrotask(this.survey);
  }

  handOver(span: Span, raw: object): void {
    if (this.contestedRaw === raw) return this.contested?.rivalHandsOver(this.contestedRaw, span);
    this.evidence = 'seen';
    this.anyHandedOver = true;
    this.handedOver.set(raw, span);
  }

  spanHandedOver(raw: UndiciRequest): Span | undefined {
    return this.anyHandedOver ? this.handedOver.get(raw) : undefined;
  }

  /** Nothing tells of a new subscriber, but it has to call `addHeader` to propagate its span. */
  contest(raw: UndiciRequest, request: Contested): void {
    this.contested = request;
    this.contestedRaw = raw;
    if (!Object.hasOwn(raw, 'addHeader')) raw.addHeader = this.addHeader;
  }

  settle(request: Contested): void {
    if (this.contested === request) this.contested = this.contestedRaw = undefined;
  }

  /**
   * The span whose headers an earlier subscriber has just added. Where the caller had set its own,
   * this also takes the added ones off again, as a server would refuse the pair.
   */
  spanInHeaders(
    raw: UndiciRequest,
    callerHeaders: unknown,
    parent: Context,
  ): SpanContext | undefined {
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
    const span = spanIn(added);
    if (span === undefined) return undefined;
    if (this.evidence === 'none' && !subscribeLast(RESPONSE_ENDED)) return undefined;
    if (callerSetOne) for (const name in added) removeLastHeader(raw, name);
    if (!isChildSpan(span, parent)) return undefined;
    this.evidence = 'seen';
    return span;
  }
}

/** Code that only propagates the active span, or forwards a foreign one, has made no span. */
export function isChildSpan(span: SpanContext, parent: Context): boolean {
  const active = trace.getSpanContext(parent);
  if (active === undefined || !trace.isSpanContextValid(active)) return true;
  return span.traceId === active.traceId && span.spanId !== active.spanId;
}
