'use strict';
const assert = require('node:assert/strict');
const { subscribe, unsubscribe } = require('node:diagnostics_channel');
const { describe } = require('node:test');
const { setTimeout: delay } = require('node:timers/promises');
const { UndiciInstrumentation } = require('@opentelemetry/instrumentation-undici');
const { B3InjectEncoding, B3Propagator } = require('@opentelemetry/propagator-b3');
const { reply } = require('../../common/loopback');
const { builtIn, npmRequest } = require('../support/clients');
const { traced } = require('../support/harness');
const { onWire } = require('../support/on-wire');

const OFFICIAL = '@opentelemetry/instrumentation-undici';
const OWN_HEADER = `00-${'1'.repeat(32)}-${'2'.repeat(16)}-01`;

const ORDERS = {
  'the official one first': (config) => (make) => [new UndiciInstrumentation(config), make()],
  'the official one second': (config) => (make) => [make(), new UndiciInstrumentation(config)],
};

/** A success, and then a stale connection. */
async function twoRequests(world, options) {
  const server = await world.server((socket, number) =>
    number === 1 ? socket.write(reply()) : socket.end(),
  );
  await world.send(server.url, options);
  await world.under('parent', () => world.send(server.url, options));
  return server;
}

async function assertNothingDoubled(recorder) {
  const { total } = await recorder.metrics();
  assert.deepEqual(
    recorder.requests.map(({ scope }) => scope),
    [OFFICIAL, OFFICIAL],
  );
  assert.deepEqual(
    [
      total('http.client.request.duration'),
      total('undici.connection.uses'),
      total('undici.connection.closes'),
    ],
    [2, 2, 1],
  );
}

for (const client of [builtIn, npmRequest]) {
  for (const [order, beside] of Object.entries(ORDERS)) {
    describe(`${client.name}, ${order}`, () => {
      for (const mode of ['auto', 'companion']) {
        traced(
          `mode ${mode} puts undici.acquire under its span`,
          { client, options: { mode }, sdk: { instrumentations: beside() } },
          async (world, recorder) => {
            const server = await twoRequests(world);
            await assertNothingDoubled(recorder);
            assert.deepEqual(
              onWire(server),
              recorder.requests.map(({ traceId, id }) => `00-${traceId}-${id}-01`),
            );
            assert.deepEqual(
              recorder.requests.map((span) => recorder.tree(span)),
              ['acquire(connect(tcp))', 'acquire'],
            );
            const [first, second] = recorder.named('undici.acquire');
            assert.ok(
              Math.abs(first.ms - first.attributes['undici.request.wait_time'] * 1000) < 0.01,
            );
            assert.deepEqual(
              [second.attributes['undici.connection.reused'], second.code],
              [true, 'stale_connection'],
            );
          },
        );
      }

      let plugin;
      const adopting = (make) =>
        beside({ requestHook: (...args) => plugin.adoptSpan.call(undefined, ...args) })(
          () => (plugin = make()),
        );
      traced(
        'adoptSpan puts the attributes and the diagnosis on its span',
        { client, sdk: { instrumentations: adopting } },
        async (world, recorder) => {
          await twoRequests(world);
          await assertNothingDoubled(recorder);
          assert.deepEqual(
            recorder.requests.map((span) => [
              recorder.tree(span),
              span.attributes['undici.connection.reused'],
              span.code,
            ]),
            [
              ['connect(tcp)', false, undefined],
              ['', true, 'stale_connection'],
            ],
          );
        },
      );

      traced(
        "the caller's own traceparent goes out once",
        { client, sdk: { instrumentations: beside() } },
        async (world, recorder) => {
          const server = await twoRequests(world, { headers: { traceparent: OWN_HEADER } });
          await assertNothingDoubled(recorder);
          assert.deepEqual(onWire(server), [OWN_HEADER, OWN_HEADER]);
          assert.deepEqual(
            recorder.named('undici.acquire').map(({ parentId }) => parentId),
            recorder.requests.map(({ id }) => id),
          );
        },
      );

      const b3 = new B3Propagator({ injectEncoding: B3InjectEncoding.MULTI_HEADER });
      traced(
        'another propagator works too',
        { client, sdk: { instrumentations: beside(), propagator: b3 } },
        async (world, recorder) => {
          const server = await twoRequests(world);
          await assertNothingDoubled(recorder);
          assert.deepEqual(
            onWire(server, 'x-b3-spanid'),
            recorder.named('undici.acquire').map(({ parentId }) => parentId),
          );
        },
      );

      const none = { fields: () => [], inject() {}, extract: (context) => context };
      traced(
        'so does no propagator',
        { client, sdk: { instrumentations: beside(), propagator: none } },
        async (world, recorder) => {
          await twoRequests(world);
          await assertNothingDoubled(recorder);
          assert.equal(recorder.named('undici.acquire').length, 2);
        },
      );

      traced(
        'a request that it passes over gets no span from us',
        { client, sdk: { instrumentations: beside({ requireParentforSpans: true }) } },
        async (world, recorder) => {
          await twoRequests(world);
          assert.deepEqual(
            recorder.spans
              .filter(({ parentId }) => !parentId)
              .map(({ name }) => name)
              .sort(),
            ['parent', 'undici.connection'],
          );
          assert.equal((await recorder.metrics()).total('http.client.request.duration'), 2);
        },
      );

      traced(
        "its spans for queued requests join their callers' traces",
        { client, options: { stallThresholdMs: 20 }, sdk: { instrumentations: beside() } },
        async (world, recorder) => {
          const server = await world.server((socket) =>
            recorder.ended('undici.warning').then(() => socket.write(reply())),
          );
          const dispatcher = world.agent({ connections: 2 });
          await Promise.all(
            [0, 1, 2].map((index) =>
              world.under(`parent ${index}`, () => world.send(server.url, { dispatcher })),
            ),
          );
          assert.equal(recorder.tree(recorder.named('parent 2')[0]), 'warning GET(acquire(queue))');
        },
      );
    });
  }

  describe(client.name, () => {
    traced(
      'the official one turns up later, and leaves again',
      { client },
      async (world, recorder) => {
        await delay(1);
        const official = new UndiciInstrumentation();
        world.defer(() => official.disable());
        const server = await twoRequests(world);
        await assertNothingDoubled(recorder);
        assert.deepEqual(
          onWire(server).map((header) => header.split('-')[2]),
          recorder.named('undici.acquire').map(({ parentId }) => parentId),
        );
        // Ours had started for the first request, and is taken back by never ending.
        assert.equal(recorder.unended.size, 1);
        recorder.unended.clear();

        official.disable();
        await world.send(server.url);
        assert.equal(recorder.requests.at(-1).scope, 'undici-conntrace');
      },
    );

    traced(
      'this one registered twice counts everything once',
      { client, sdk: { instrumentations: (make) => [make(), make()] } },
      async (world, recorder) => {
        const server = await twoRequests(world);
        const { total } = await recorder.metrics();
        assert.deepEqual(
          [
            recorder.requests.length,
            onWire(server).length,
            recorder.named('undici.connection').length,
          ],
          [2, 2, 1],
        );
        assert.deepEqual(
          [
            total('http.client.request.duration'),
            total('undici.connection.uses'),
            total('undici.connection.closes'),
          ],
          [2, 2, 1],
        );
        recorder.plugin.disable();
        await world.send(server.url);
        assert.equal(recorder.requests.length, 3);
      },
    );

    traced('a subscriber that only listens is no tracer', { client }, async (world, recorder) => {
      for (const name of ['undici:request:create', 'undici:request:trailers']) {
        const listener = () => {};
        subscribe(name, listener);
        world.defer(() => unsubscribe(name, listener));
      }
      await twoRequests(world, { headers: { traceparent: OWN_HEADER } });
      assert.deepEqual(
        recorder.requests.map(({ scope }) => scope),
        ['undici-conntrace', 'undici-conntrace'],
      );
    });

    const calls = [];
    const hooks = {
      ignoreRequestHook: (request) => request.path === '/ignored',
      startSpanHook: (request) => ({ 'test.start': request.method, 'url.scheme': 'overruled' }),
      requestHook(span, request) {
        span.setAttribute('test.request', request.path);
        request.addHeader('x-added', 'yes');
        calls.push(
          Object.keys(request)
            .filter((key) => key !== 'addHeader')
            .join(),
        );
      },
      responseHook: (span, { request, response }) =>
        span.setAttribute('test.response', `${request.path} ${response.statusText}`),
      headersToSpanAttributes: { requestHeaders: ['X-Added'], responseHeaders: ['X-Twice'] },
    };
    traced(
      'the six options give the attributes that the official one gives',
      { client, options: hooks },
      async (world, recorder) => {
        const answer = reply('', {
          status: '404 Gone Fishing',
          headers: 'x-twice: a\r\nX-Twice: b\r\n',
        });
        const { url } = await world.server((socket) => socket.write(answer));
        const sendBoth = () => world.send(`${url}/a?b=c`).then(() => world.send(`${url}/ignored`));
        await sendBoth();
        recorder.plugin.disable();
        const official = new UndiciInstrumentation(hooks);
        world.defer(() => official.disable());
        await sendBoth();

        const [ours, theirs, ...more] = recorder.spans.filter(({ name }) => name === 'GET');
        assert.deepEqual([more, calls[0], ours.failed], [[], calls[1], theirs.failed]);
        const shared = Object.entries(theirs.attributes).filter(
          ([key]) => key !== 'http.request.method_original',
        );
        assert.deepEqual(
          shared.map(([key]) => [key, ours.attributes[key]]),
          shared,
        );
        const [ourSample, theirSample] = (await recorder.metrics()).points(
          'http.client.request.duration',
        );
        assert.deepEqual(
          Object.keys(ourSample.attributes).sort(),
          Object.keys(theirSample.attributes).sort(),
        );
        assert.deepEqual(ourSample.value.buckets.boundaries, theirSample.value.buckets.boundaries);
      },
    );
  });
}
