'use strict';
// Everything that reads what a peer sent, given anything at all.
const assert = require('node:assert/strict');
const { test } = require('node:test');
const fc = require('fast-check');
const { classifyStray } = require('../../dist/diagnose/peek-failure');
const { describeError, quote } = require('../../dist/support/errors');
const { ResponseFraming, strayIn } = require('../../dist/observe/connection/response-framing');
const { readResponseTerms } = require('../../dist/observe/connection/response-terms');
const { escapeText, previewBytes } = require('../../dist/support/escape');
const { DEFAULT_PRIVACY, redactQuery, redactText } = require('../../dist/support/redact');

const holds = (...args) => fc.assert(fc.property(...args), { seed: 20261220, numRuns: 500 });
const PRINTABLE = /^[ -~]*$/;
const PRIVATE = { ...DEFAULT_PRIVACY, recordAddresses: false };
const connection = { origin: { host: 'api.test', port: 80 } };

const fragment = fc.oneof(
  fc.constantFrom('HTTP/1.1 ', '200', '408', '\r\n', '\n', ' ', ',', 'close', 'timeout=', '\x1b['),
  fc.uint8Array({ maxLength: 12 }).map((array) => Buffer.from(array).toString('latin1')),
);
const bytes = fc.array(fragment).map((parts) => Buffer.from(parts.join(''), 'latin1'));
const terms = (headers) =>
  readResponseTerms(
    { method: 'GET', head: '' },
    200,
    headers.map((each) => Buffer.from(each)),
    false,
  );

test('stray bytes get a kind, and a message that does not quote them', () => {
  holds(bytes, fc.boolean(), (chunk, early) => {
    const stray = strayIn(chunk);
    fc.pre(stray !== undefined);
    const { kind, diagnosis } = classifyStray(connection, { at: 0, stray, early, awaited: early });
    assert.equal(diagnosis === undefined, kind === 'idle_timeout_response');
    assert.match((diagnosis?.message ?? '') + previewBytes(stray.head, 256), PRINTABLE);
  });
});

test('any header values give sane terms', () => {
  const name = fc.constantFrom('Connection', 'keep-alive', 'content-length', 'x').map(Buffer.from);
  holds(fc.array(fc.tuple(name, bytes)), (pairs) => {
    const { contentLength = 0, keepAliveSeconds = 0 } = terms(pairs.flat());
    assert.ok(contentLength >= 0 && keepAliveSeconds >= 0);
  });
});

test('the end of a response is found however it is split into reads', () => {
  holds(bytes, bytes, fc.array(fc.nat(120)), (content, extra, splits) => {
    const head = Buffer.from(`HTTP/1.1 200 OK\r\ncontent-length: ${content.length}\r\n\r\n`);
    const end = head.length + content.length;
    const all = Buffer.concat([head, content, extra]);
    const cuts = [...new Set([0, ...splits.filter((cut) => cut < end), all.length])].sort(
      (a, b) => a - b,
    );
    const framing = new ResponseFraming();
    for (let read = 1; read < cuts.length; read++) {
      framing.read(all.subarray(cuts[read - 1], cuts[read]), cuts[read]);
      if (cuts[read - 1] < head.length && cuts[read] >= head.length)
        framing.head({ contentLength: content.length });
    }
    assert.deepEqual(framing.complete(false), strayIn(extra));
  });
});

test('a head ends at the first blank line, whatever line ends come before it', () => {
  holds(fc.string({ unit: fc.constantFrom('\r', '\n', '\r\n', 'x'), size: 'medium' }), (text) => {
    const chunk = Buffer.from(text);
    const framing = new ResponseFraming();
    framing.read(chunk, chunk.length);
    framing.head({});
    const at = text.indexOf('\r\n\r\n');
    const after = at < 0 ? undefined : text.length - at - 4;
    assert.equal(framing.progress(chunk.length, 0).bodyBytes, after);
  });
});

test('any value can be thrown, and any text comes out printable', () => {
  holds(fc.anything(), fc.string({ unit: 'binary' }), (thrown, message) => {
    assert.match(describeError(thrown).type, /^[\w.-]{1,64}$/);
    assert.match(
      quote(describeError(new Error(message))) + escapeText(redactText(message, PRIVATE)),
      PRINTABLE,
    );
  });
});

// Work that grew with the square of these would not end within the runner's limit.
test('megabytes of the most awkward text give bounded results', () => {
  for (const unit of ['\r\n', ', ', ' ', '//', '&sig=', '?a', '%', '1.', 'a:', 'timeout=']) {
    const text = unit.repeat(1_000_000 / unit.length);
    const chunk = Buffer.from(text);
    assert.ok((strayIn(chunk)?.head.length ?? 0) <= 256);
    assert.equal(
      terms(['connection', chunk, 'keep-alive', chunk, 'content-length', chunk]).closeAskedBy,
      undefined,
    );
    assert.ok(redactText(text, PRIVATE).length < 32_768);
    assert.equal(
      redactQuery(text, PRIVATE.redactedQueryParams).length > text.length,
      unit === '&sig=',
    );
    assert.ok(quote(describeError(new Error(text))).length < 300);
  }
});
