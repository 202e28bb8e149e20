// Notices a tracer that subscribed after us, and so hears of a request after we have decided.
// Nothing announces a new subscriber, but it has to call `addHeader` to propagate its span.
import type { Context, SpanContext } from '@opentelemetry/api';
import type { UndiciRequest } from '../../model/undici-types';
import { flatHeaders, headerValues } from '../../observe';
import { reportFault } from '../../support/faults';
import type { ClientSpanOwner } from './client-span-owner';
import { spanIn, traceFields, type Carrier } from './propagation';

export interface DecidedRequest {
  readonly parent: Context;
  removeOurHeaders(raw: UndiciRequest): void;
  setOwner(raw: UndiciRequest, owner: ClientSpanOwner): void;
}

type OnSpan = (request: DecidedRequest, raw: UndiciRequest, span: SpanContext) => void;

/** Watches the latest request only, since all subscribers hear of it in one publication. */
export class LateSubscriber {
  private raw: UndiciRequest | undefined;
  private request: DecidedRequest | undefined;
  private added: Carrier | undefined;
  private readonly addHeader: (this: UndiciRequest, ...args: [string, string]) => unknown;

  /** `onSpan` gets the span that the added headers name, again for each further header. */
  constructor(private readonly onSpan: OnSpan) {
    const allows = (raw: UndiciRequest, name: string, value: string): boolean => {
      try {
        return raw !== this.raw || this.allows(raw, name.toLowerCase(), value);
      } catch (error) {
        reportFault(error);
        return true;
      }
    };
    this.addHeader = function addHeader(...args) {
      const prototype = Object.getPrototypeOf(this) as Partial<UndiciRequest>;
      return allows(this, ...args) ? prototype.addHeader?.apply(this, args) : this;
    };
  }

  watch(raw: UndiciRequest, request: DecidedRequest): void {
    this.raw = raw;
    this.request = request;
    this.added = undefined;
    // Somebody else's wrapper stays, and a frozen request cannot take ours.
    if (Object.isExtensible(raw) && !Object.hasOwn(raw, 'addHeader')) {
      raw.addHeader = this.addHeader;
    }
  }

  forget(request: DecidedRequest): void {
    if (this.request === request) this.raw = this.request = undefined;
  }

  requestOf(raw: object): DecidedRequest | undefined {
    return raw === this.raw ? this.request : undefined;
  }

  /** The other's header takes the place of ours, but does not go beside the caller's own. */
  private allows(raw: UndiciRequest, name: string, value: string): boolean {
    if (this.request === undefined || !traceFields().includes(name)) return true;
    this.request.removeOurHeaders(raw);
    const span = spanIn((this.added = { ...this.added, [name]: value }));
    if (span !== undefined) this.onSpan(this.request, raw, span);
    return headerValues(flatHeaders(raw.headers), name) === undefined;
  }
}
