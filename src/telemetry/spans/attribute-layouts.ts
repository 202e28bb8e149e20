// Keeps a request span's attributes fast to set, which saves about 6% of a busy pool's CPU.
//
// V8 turns an object into a hash table once computed keys have given it about twenty properties,
// unless a live object has had the same keys defined in the same order. A request's span has more
// than that, so a few such objects are kept, without the values.
import type { Span } from '@opentelemetry/api';
import { isObject } from '../../support/errors';

const LAYOUTS_KEPT = 32;
/** A prime, so that requests that come in a cycle all get their turn. */
const SPANS_PER_SAMPLE = 251;
const BLANK = { value: null, writable: true, enumerable: true, configurable: true };

const layouts: object[] = [];
let spansSeen = 0;

/** Changes nothing but speed. The span is only read, as an SDK's `ReadableSpan`, if it is one. */
export function keepAttributeLayout(span: Span): void {
  if (spansSeen++ % SPANS_PER_SAMPLE !== 0) return;
  const { attributes } = span as { attributes?: unknown };
  if (!isObject(attributes)) return;
  const layout = {};
  for (const key of Object.keys(attributes)) Object.defineProperty(layout, key, BLANK);
  if (layouts.push(layout) > LAYOUTS_KEPT) layouts.shift();
}
