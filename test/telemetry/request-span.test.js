'use strict';
const assert = require('node:assert/strict');
const { describe, test } = require('node:test');
const { context, propagation } = require('@opentelemetry/api');
const { reply, stubLookup } = require('../../common/loopback');
const { DEFAULT_PRIVACY, redactText } = require('../../dist/support/redact');
const { builtIn, npmRequest, undici } = require('../support/clients');
const { traced } = require('../support/harness');
const { REFUSING } = require('../support/world');

const SECRET = 's3cr3t';
const everything = async (recorder) =>
  JSON.stringify([recorder.spans, (await recorder.metrics()).all, recorder.logs]);

for (const [name, options, expected] of [
  [
    'an absolute URL as path',
    { path: 'http://other.test:81/a?b' },
    { 'url.full': 'http://other.test:81/a?b', 'server.address': 'other.test', 'server.port': 81 },
  ],
  [
    'an absolute URL with credentials',
    { path: `http://user:${SECRET}@other.test` },
    { 'url.full': 'http://other.test/', 'server.port': 80 },
  ],
  [
    'an absolute URL that does not parse',
    { path: 'http://[/a' },
    { 'url.path': '/a', 'server.address': '127.0.0.1' },
  ],
  [
    'a // path',
    { path: '//other.test/a' },
    { 'url.path': '//other.test/a', 'server.address': '127.0.0.1' },
  ],
  [
    'an odd method',
    { method: 'PURGE' },
    { 'http.request.method': '_OTHER', 'http.request.method_original': 'PURGE' },
  ],
  [
    'a lower-case method',
    { method: 'get' },
    { 'http.request.method': 'GET', 'http.request.method_original': 'get' },
  ],
  [
    'repeated headers',
    { headers: ['User-Agent', 'a', 'user-agent', 'b'] },
    { 'user_agent.original': 'b' },
  ],
  [
    'a header with several values',
    { headers: { 'user-agent': ['a', 'b'] } },
    { 'user_agent.original': 'b' },
  ],
  ['no headers', { headers: null }, { 'user_agent.original': undefined }],
]) {
  traced(name, {}, async (world, recorder) => {
    const client = world.own(new undici.Client(new URL((await world.server()).url)));
    assert.equal(
      await (await client.request({ method: 'GET', path: '/', ...options })).body.text(),
      'ok',
    );
    const [{ name: spanName, attributes }] = recorder.requests;
    assert.equal(spanName, options.method === 'PURGE' ? 'HTTP' : 'GET');
    assert.deepEqual(
      Object.fromEntries(Object.keys(expected).map((key) => [key, attributes[key]])),
      expected,
    );
  });
}

for (const client of [builtIn, npmRequest]) {
  describe(client.name, () => {
    traced('no secret reaches the telemetry', { client }, async (world, recorder) => {
      const server = await world.server((socket, _number, head) =>
        socket.write(head.includes('/bad') ? SECRET : reply() + SECRET),
      );
      const query = `?a=1&sig=${SECRET}&X-Amz-Signature=${SECRET}&%73ig=${SECRET}&b=2`;
      await world.send(`${server.url}/${query}`, { headers: { authorization: SECRET } });
      await world.send(`${server.url}/bad${query}`);
      await world.send(server.url.replace('//', `//user:${SECRET}@`));
      const quoting = (_options, callback) =>
        callback(new Error(`cannot reach http://user:${SECRET}@proxy.test/${query}`));
      await world.send(server.url, { dispatcher: world.agent({ connect: quoting }) });
      const proxy = await world.proxy({
        answer: (socket) => socket.write(reply('', { status: '407 No' })),
      });
      const uri = `http://user:${SECRET}@127.0.0.1:${proxy.port}`;
      if (client === npmRequest)
        await world.send('https://api.test', {
          dispatcher: world.own(new undici.ProxyAgent({ uri })),
        });
      await recorder.ended('undici.connection', 2);

      assert.equal(
        recorder.requests[0].attributes['url.query'],
        '?a=1&sig=REDACTED&X-Amz-Signature=REDACTED&%73ig=REDACTED&b=2',
      );
      assert.doesNotMatch(
        await everything(recorder),
        new RegExp(`${SECRET}|${btoa(`user:${SECRET}`)}`),
      );
      assert.deepEqual(
        recorder.spans.filter(
          (span) => span.name !== 'GET' && /url\./.test(Object.keys(span.attributes)),
        ),
        [],
      );
    });

    traced(
      'recordAddresses: false keeps addresses out, messages included',
      { client, options: { recordAddresses: false } },
      async (world, recorder) => {
        const server = await world.server((socket) => socket.end(), { secure: true });
        await world.send(server.url);
        await world.send(server.url, {
          dispatcher: world.agent({
            connect: {
              lookup: stubLookup([REFUSING, '::ffff:127.0.0.4']),
              autoSelectFamilyAttemptTimeout: 5000,
            },
          }),
        });
        assert.deepEqual(
          recorder.requests.map(({ code }) => code),
          ['closed_without_response', 'tcp_failed'],
        );
        assert.match(recorder.requests[1].message, /<address>/);
        assert.doesNotMatch(
          await everything(recorder),
          /127\.0\.0\.|network\.local|peer\.address|dns\.answers/,
        );
      },
    );

    traced(
      "the caller's own propagation headers go out once, as they were",
      { client },
      async (world, recorder) => {
        const server = await world.server();
        const own = `00-${'1'.repeat(32)}-${'2'.repeat(16)}-01`;
        const baggage = propagation.setBaggage(
          context.active(),
          propagation.createBaggage({ a: { value: '1' } }),
        );
        await context.with(baggage, () =>
          world.send(server.url, { headers: { TraceParent: own } }),
        );
        await context.with(baggage, () => world.send(server.url, { headers: { baggage: 'b=2' } }));
        const { traceId, id } = recorder.requests[1];
        assert.deepEqual(
          server.connections[0].received.toLowerCase().match(/(traceparent|baggage): .*/g),
          [
            `traceparent: ${own}`,
            'baggage: a=1',
            'baggage: b=2',
            `traceparent: 00-${traceId}-${id}-01`,
          ],
        );
      },
    );

    traced(
      'requireParentforSpans leaves only metrics without a parent',
      { client, options: { requireParentforSpans: true } },
      async (world, recorder) => {
        const server = await world.server((socket) => socket.write(`${reply()}stray`));
        await world.send(server.url);
        await server.connections[0].closed;
        assert.deepEqual(recorder.spans, []);
        await world.under('parent', () => world.send(server.url));
        assert.equal(recorder.tree(recorder.named('parent')[0]), 'GET(connect(tcp) peek_failure)');
        assert.equal((await recorder.metrics()).total('http.client.request.duration'), 2);
      },
    );
  });
}

traced(
  'redactedQueryParams replaces the list',
  { options: { redactedQueryParams: ['key'] } },
  async (world, recorder) => {
    await world.send(`${(await world.server()).url}/?key=1&sig=2&monkey=3&key`);
    assert.equal(recorder.requests[0].attributes['url.query'], '?key=REDACTED&sig=2&monkey=3&key');
  },
);

test('addresses are hidden in every form that Node writes them', () => {
  const hide = (text) => redactText(text, { ...DEFAULT_PRIVACY, recordAddresses: false });
  for (const address of [
    '10.1.2.3',
    '10.1.2.3:80',
    '::1',
    '::1:44300',
    '2001:db8::5:8080',
    '1:2:3:4:5:6:7:8:443',
    'fe80::1%eth0',
    '[::1]:80',
  ]) {
    assert.match(hide(`connect to ${address} failed`), /^connect to \[?<address> failed$/);
  }
  assert.doesNotMatch(hide('IP Address:2001:DB8:0:0:0:0:0:1, Local (:::0)'), /2001|::/);
  assert.equal(
    hide('at 12:30:45 in node:net:1611:16, api.test:443'),
    'at 12:30:45 in node:net:1611:16, api.test:443',
  );
});
