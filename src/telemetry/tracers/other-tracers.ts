// Decides for each request who makes its client span and who propagates: we, or another tracer.
import type { Span, SpanContext } from '@opentelemetry/api';
import type { Settings } from '../../config/options';
import type { UndiciRequest } from '../../model/undici-types';
import { removeLastHeader, REQUEST_CREATED, RESPONSE_ENDED, subscribeLast } from '../../observe';
import { inMicrotask } from '../../support/clock';
import { guarded } from '../../support/faults';
import { loadedModules } from '../../support/loaded-modules';
import { activeSpan, isChildSpan, type ClientSpanOwner } from './client-span-owner';
import { LateSubscriber, type DecidedRequest } from './late-subscriber';
import { addedHeaders, forgetTraceFields, spanIn, traceFields } from './propagation';

const OFFICIAL_PACKAGE = /@opentelemetry[\\/]instrumentation-undici[\\/]/;
const OFFICIAL_CHANNELS = ['undici:client:sendHeaders', 'undici:request:headers', RESPONSE_ENDED];

const US: ClientSpanOwner = { is: 'us' };
const NOBODY: ClientSpanOwner = { is: 'nobody' };
const UNNAMED_OTHER: ClientSpanOwner = { is: 'other', span: undefined };

interface Request extends DecidedRequest {
  readonly settings: Settings;
}

export class OtherTracers {
  /** A tracer with its own subscriber is `loaded` until it has been seen `tracing` a request. */
  private subscriber: 'none' | 'loaded' | 'tracing' = 'none';
  /** Whether any subscriber, tracer or not, hears of a new request before we do. */
  private anyAhead = false;
  private handedOver: WeakMap<object, Span> | undefined;
  readonly late = new LateSubscriber(() => {
    this.subscriber = 'tracing';
    inMicrotask(this.findSubscribers);
  });

  /** Moves our subscriber behind the others, so that what they add to a request can be seen. */
  readonly findSubscribers = guarded(() => {
    forgetTraceFields();
    this.anyAhead = subscribeLast(REQUEST_CREATED);
    if (!this.anyAhead) this.subscriber = 'none';
    else if (
      this.subscriber === 'none' &&
      OFFICIAL_CHANNELS.every(subscribeLast) &&
      loadedModules().some(([file]) => OFFICIAL_PACKAGE.test(file))
    ) {
      this.subscriber = 'loaded';
    }
  });

  /** `callerHeaders` is what the caller dispatched, or undefined where the dispatch went unseen. */
  ownerOf(request: Request, raw: UndiciRequest, callerHeaders: unknown): ClientSpanOwner {
    if (request.settings.mode === 'standalone') return US;
    const span = this.anyAhead ? this.spanInHeaders(request, raw, callerHeaders) : undefined;
    const adopted = this.handedOver?.get(raw);
    if (adopted !== undefined) return { is: 'adopted', span: adopted };
    if (span !== undefined) return { is: 'other', span };
    if (this.ownerBeforeCreation(request) === US) return US;
    // A tracer that is known to propagate has added no header, so it has left this request out.
    // One that is only loaded may be set to require a parent.
    const leftOut =
      request.settings.mode === 'auto' &&
      traceFields().length > 0 &&
      (this.subscriber === 'tracing' || activeSpan(request.parent) === undefined);
    return leftOut ? NOBODY : UNNAMED_OTHER;
  }

  /** For a request that undici has not created, and of which no subscriber has heard. */
  ownerBeforeCreation({ settings: { mode } }: Request): ClientSpanOwner {
    if (mode !== 'auto') return mode === 'standalone' ? US : UNNAMED_OTHER;
    if (this.subscriber !== 'none' && !subscribeLast(RESPONSE_ENDED)) this.subscriber = 'none';
    return this.subscriber === 'none' ? US : UNNAMED_OTHER;
  }

  /** Takes the span that another tracer's hook has passed to `adoptSpan`. */
  handOver(span: Span, raw: object): void {
    if (this.late.changeOwner(raw, { is: 'adopted', span })) return;
    this.subscriber = 'tracing';
    (this.handedOver ??= new WeakMap()).set(raw, span);
  }

  /**
   * The span whose headers an earlier subscriber has just added. Where the caller had set its own,
   * this also takes the added ones off again, as a server would refuse the pair.
   */
  private spanInHeaders(
    { parent }: Request,
    raw: UndiciRequest,
    callerHeaders: unknown,
  ): SpanContext | undefined {
    const { added, callerSetOne } = addedHeaders(raw, callerHeaders);
    const span = spanIn(added);
    if (span === undefined) return undefined;
    // A subscriber that never hears of a response's end cannot be making spans.
    if (this.subscriber === 'none' && !subscribeLast(RESPONSE_ENDED)) return undefined;
    if (callerSetOne) for (const name in added) removeLastHeader(raw, name);
    if (!isChildSpan(span, parent)) return undefined;
    this.subscriber = 'tracing';
    return span;
  }
}
