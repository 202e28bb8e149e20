// Notices a tracer that subscribed after us, and so hears of a request after we have decided.
// Nothing announces a new subscriber, but it has to call `addHeader` to propagate its span.
import type { Context } from '@opentelemetry/api';
import type { UndiciRequest } from '../../model/undici-types';
import { flatHeaders } from '../../observe';
import { reportFault } from '../../support/faults';
import { isChildSpan, type ClientSpanOwner } from './client-span-owner';
import { hasAnyHeader, spanIn, traceFields, type Carrier } from './propagation';

export interface DecidedRequest {
  readonly parent: Context;
  /** Takes our headers off the request, and leaves the client span to the new owner. */
  changeOwner(raw: UndiciRequest, owner: ClientSpanOwner): void;
}

/** Watches the latest request only, since all subscribers hear of it in one publication. */
export class LateSubscriber {
  private raw: UndiciRequest | undefined;
  private request: DecidedRequest | undefined;
  private added: { readonly headers: Carrier; readonly callerSetOne: boolean } | undefined;
  private readonly addHeader: (this: UndiciRequest, name: string, value: string) => unknown;

  constructor(private readonly onFound: () => void) {
    const allows = (raw: UndiciRequest, name: string, value: string): boolean => {
      try {
        return raw !== this.raw || this.allows(raw, name.toLowerCase(), value);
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

  watch(raw: UndiciRequest, request: DecidedRequest): void {
    this.raw = raw;
    this.request = request;
    this.added = undefined;
    if (!Object.hasOwn(raw, 'addHeader')) raw.addHeader = this.addHeader;
  }

  forget(request: DecidedRequest): void {
    if (this.request === request) this.raw = this.request = undefined;
  }

  /** Returns false if that is not the request under watch. */
  changeOwner(raw: object, owner: ClientSpanOwner): boolean {
    if (raw !== this.raw) return false;
    this.onFound();
    this.request?.changeOwner(this.raw, owner);
    return true;
  }

  private allows(raw: UndiciRequest, name: string, value: string): boolean {
    if (this.request === undefined || !traceFields().includes(name)) return true;
    const headers = { ...this.added?.headers, [name]: value };
    const span = spanIn(headers);
    if (span !== undefined && !isChildSpan(span, this.request.parent)) {
      return !hasAnyHeader(flatHeaders(raw.headers), [name]);
    }
    this.changeOwner(raw, { is: 'other', span });
    // Ours are off again, so any that were there before this tracer's first are the caller's.
    const callerSetOne =
      this.added?.callerSetOne ?? hasAnyHeader(flatHeaders(raw.headers), traceFields());
    this.added = { headers, callerSetOne };
    return !callerSetOne;
  }
}
