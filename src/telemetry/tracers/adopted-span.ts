// The owner of an adopted span may hear of a request's end before we do. Its call of `end` waits
// until we have written the diagnosis, and at the longest until the current tick is over.
import type { Span } from '@opentelemetry/api';
import { inMicrotask } from '../../support/clock';
import { guarded } from '../../support/faults';
import { wrapMethod, type Method } from '../../support/method-wrap';

/** A span has one wrapper, however many requests it is handed over for. */
const delays = new WeakMap<Span, DelayedEnd>();

export class DelayedEnd {
  private requests = 0;
  private waitingCall: unknown[] | undefined;
  private readonly end: Method;
  private readonly unwrap: () => boolean;

  /** Undefined for a span that has ended, is not sampled, or is frozen. */
  static of(span: Span): DelayedEnd | undefined {
    if (!span.isRecording() || !Object.isExtensible(span)) return undefined;
    const delay = delays.get(span) ?? new DelayedEnd(span);
    delays.set(span, delay);
    delay.requests++;
    return delay;
  }

  private constructor(private readonly span: Span) {
    this.end = Reflect.get(span, 'end') as Method;
    this.unwrap = wrapMethod(span, 'end', (...args) => {
      if (this.requests === 0) return this.end.apply(span, args);
      this.waitingCall ??= args;
      return inMicrotask(this.passOn);
    });
  }

  release(): void {
    if (--this.requests > 0) return;
    if (this.unwrap()) delays.delete(this.span);
    this.passOn();
  }

  private readonly passOn = guarded(() => {
    const args = this.waitingCall;
    this.waitingCall = undefined;
    if (args !== undefined) this.end.apply(this.span, args);
  });
}
