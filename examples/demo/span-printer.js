'use strict';
const { EventEmitter, once } = require('node:events');
const { SpanStatusCode } = require('@opentelemetry/api');

const SHOWN = {
  'undici.connection.reused': 'reused',
  'undici.connection.request_count': 'requests',
  'undici.connection.close_reason': 'close',
  'undici.peek_failure.kind': 'peek',
  'undici.request.phase': 'phase',
  'dns.answers': 'answers',
  'tls.protocol.version': 'version',
};
const milliseconds = ([seconds, nanos]) => seconds * 1e3 + nanos / 1e6;
const parentOf = (span) => span.parentSpanContext?.spanId;

function describe({ name, attributes, status }) {
  const notes = Object.entries(SHOWN).flatMap(([key, label]) =>
    key in attributes ? `${label}=${attributes[key]}` : [],
  );
  const code = attributes['undici.diagnosis.code'];
  if (code && !('undici.peek_failure.kind' in attributes)) notes.push(code);
  if (status.code === SpanStatusCode.ERROR) notes.push('ERROR');
  return (name === 'undici.connection' && notes.length > 2 ? notes.slice(1) : notes).join(' ');
}

/** A span processor that prints the spans it has been given as trees. */
class SpanPrinter {
  #spans = [];
  #events = new EventEmitter();

  onStart() {}
  async forceFlush() {}
  async shutdown() {}

  onEnd(span) {
    this.#spans.push(span);
    this.#events.emit(span.name);
  }

  async ended(name) {
    if (!this.#spans.some((span) => span.name === name)) await once(this.#events, name);
  }

  print() {
    const spans = this.#spans
      .splice(0)
      .sort((a, b) => milliseconds(a.startTime) - milliseconds(b.startTime));
    const childrenOf = (span) =>
      spans.filter((child) => parentOf(child) === span.spanContext().spanId);
    const printTree = (span, depth) => {
      const label = `${'  '.repeat(depth)}${span.name} ${span.attributes['url.path'] ?? ''}`;
      const time = `${milliseconds(span.duration).toFixed(1)} ms`;
      console.log(
        `  ${label.trimEnd().padEnd(21)}${time.padStart(9)}  ${describe(span)}`.trimEnd(),
      );
      for (const child of childrenOf(span)) printTree(child, depth + 1);
    };
    console.log('\nSpans from the SDK:');
    const roots = spans.filter((span) => parentOf(span) === undefined);
    // A scene's own span only holds its requests together.
    for (const root of roots.flatMap((span) =>
      span.name.startsWith('undici.') ? span : childrenOf(span),
    )) {
      printTree(root, 0);
    }
  }
}

module.exports = { SpanPrinter };
