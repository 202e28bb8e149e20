'use strict';
// Code beside us that adds headers, hands spans over or wraps fetch must find its work unchanged.
const assert = require('node:assert/strict');
const { subscribe, unsubscribe } = require('node:diagnostics_channel');
const { describe } = require('node:test');
const { setImmediate: nextTurn } = require('node:timers/promises');
const { SpanKind, trace } = require('@opentelemetry/api');
const { UndiciInstrumentation } = require('@opentelemetry/instrumentation-undici');
const { reply } = require('../../common/loopback');
const { builtIn, npmRequest } = require('../support/clients');
const { traced } = require('../support/harness');
const { onWire } = require('../support/on-wire');

const CREATED = 'undici:request:create';
const ENDED = 'undici:request:trailers';
const FOREIGN = `00-${'1'.repeat(32)}-${'2'.repeat(16)}-01`;
const headerOf = ({ traceId, id }) => `00-${traceId}-${id}-01`;

function listen(world, name, listener = () => {}) {
  subscribe(name, listener);
  world.defer(() => unsubscribe(name, listener));
}

/** Subscribers that exist when the plugin is enabled hear of a request before it does. */
function place(plugin, ahead) {
  if (ahead) {
    plugin.disable();
    plugin.enable();
  }
}

for (const client of [builtIn, npmRequest]) {
  describe(client.name, () => {
    for (const [company, instrumentations] of Object.entries({
      alone: (make) => [make()],
      'beside the official one': (make) => [new UndiciInstrumentation(), make()],
    })) {
      traced(
        `a tracestate alone gets its traceparent, ${company}`,
        { client, sdk: { instrumentations } },
        async (world, recorder) => {
          const server = await world.server();
          await world.send(server.url, { headers: { tracestate: 'a=b' } });
          assert.deepEqual(onWire(server), recorder.requests.map(headerOf));
          assert.deepEqual([onWire(server).length, onWire(server, 'tracestate')], [1, ['a=b']]);
        },
      );
    }

    for (const ahead of [true, false]) {
      const where = ahead ? 'ahead of us' : 'behind us';
      for (const hearsEnds of [false, true]) {
        traced(
          `an agent ${where} adds one traceparent${hearsEnds ? ' and hears of ends' : ''}`,
          { client },
          async (world, recorder) => {
            await nextTurn();
            listen(world, CREATED, ({ request }) => {
              if (request.path === '/once') request.addHeader('traceparent', FOREIGN);
            });
            if (hearsEnds) listen(world, ENDED);
            place(recorder.plugin, ahead);
            const server = await world.server();
            await world.send(`${server.url}/once`);
            await world.send(server.url);
            await world.under('parent', () => world.send(server.url));

            const later = recorder.requests.slice(hearsEnds ? 0 : 1);
            assert.equal(later.length, 2);
            assert.deepEqual(onWire(server), [FOREIGN, ...later.map(headerOf)]);
            // Such an agent is taken for that request's tracer, and a span of ours is left unended.
            assert.equal(recorder.unended.size, Number(hearsEnds && !ahead));
            recorder.unended.clear();
          },
        );
      }

      const skip = client.major >= 8 && 'undici 8 itself fails a sealed request';
      traced(
        `a subscriber ${where} seals the request`,
        { client, skip },
        async (world, recorder) => {
          await nextTurn();
          const added = [];
          listen(world, CREATED, ({ request }) => {
            added.push(Object.preventExtensions(request).addHeader('x-added', 'yes') === request);
          });
          place(recorder.plugin, ahead);
          const server = await world.server();
          await world.send(server.url);
          assert.deepEqual([added, onWire(server, 'x-added')], [[true], ['yes']]);
          assert.deepEqual(onWire(server), [headerOf(recorder.requests[0])]);
        },
      );

      traced(`a subscriber ${where} wraps addHeader`, { client }, async (world, recorder) => {
        await nextTurn();
        const seen = [];
        listen(world, CREATED, ({ request }) => {
          const { addHeader } = request;
          request.addHeader = (...args) => (seen.push(args[0]), addHeader.apply(request, args));
          request.addHeader('x-added', 'yes');
        });
        place(recorder.plugin, ahead);
        const server = await world.server();
        await world.send(server.url);
        assert.deepEqual([seen[0], onWire(server, 'x-added')], ['x-added', ['yes']]);
        assert.deepEqual(onWire(server), [headerOf(recorder.requests[0])]);
      });
    }

    const handingOver = (name, hook, check) =>
      traced(name, { client }, async (world, recorder) => {
        const requestHook = (span, request) => hook(recorder.plugin.adoptSpan, span, request);
        const official = new UndiciInstrumentation({ requestHook });
        world.defer(() => official.disable());
        place(recorder.plugin, true);
        const server = await world.server((socket) => socket.end());
        await check(() => world.send(server.url), recorder);
      });

    let ends = 0;
    handingOver(
      'an adopted span whose end is wrapped afterwards ends once',
      (adopt, span, request) => {
        adopt(span, request);
        queueMicrotask(() => {
          const { end } = span;
          span.end = (...args) => (ends++, end.apply(span, args));
        });
      },
      async (send, recorder) => {
        await send();
        assert.deepEqual([ends, recorder.requests.length], [1, 1]);
        assert.equal(recorder.requests[0].code, 'closed_without_response');
      },
    );

    handingOver(
      'a span that takes no wrapper has the diagnosis under it',
      (adopt, span, request) => adopt(Object.preventExtensions(span), request),
      async (send, recorder) => {
        await send();
        const [acquire] = recorder.childrenOf(recorder.requests[0]);
        assert.equal(acquire.code, 'closed_without_response');
      },
    );

    let shared;
    handingOver(
      'one span that is handed over for many requests ends when its owner says',
      (adopt, _span, request) => adopt(shared, request),
      async (send, recorder) => {
        shared = trace.getTracer('test').startSpan('shared');
        await Promise.all([send(), send(), send()]);
        assert.equal(Object.hasOwn(shared, 'end'), false);
        const last = send();
        await Promise.resolve(shared.end());
        assert.equal(recorder.named('shared').length, 1);
        await last;
      },
    );

    const under = (attributes, action) =>
      trace
        .getTracer('wrapper')
        .startActiveSpan('wrapper', { kind: SpanKind.CLIENT, attributes }, (span) =>
          action().finally(() => span.end()),
        );

    traced("a wrapper's active span is the client span", { client }, async (world, recorder) => {
      const server = await world.server((socket, number) =>
        number === 1 ? socket.write(reply()) : socket.end(),
      );
      for (const name of ['http.url', 'url.full']) {
        await under({ [name]: `${server.url}/a?key=REDACTED` }, () =>
          world.send(`${server.url}/a?key=1`),
        );
      }
      assert.deepEqual(
        recorder.requests.map((span) => [span.scope, recorder.childrenOf(span)[0].code]),
        [
          ['wrapper', undefined],
          ['wrapper', 'stale_connection'],
        ],
      );
      assert.deepEqual(onWire(server), recorder.requests.map(headerOf));
      assert.equal((await recorder.metrics()).total('http.client.request.duration'), 2);
    });

    traced(
      "a refused call has its diagnosis under a wrapper's span",
      { client, skip: !client.isFetch },
      async (world, recorder) => {
        const urls = ['http://127.0.0.1:6000/', 'ftp://127.0.0.1/a', 'file:///a', 'no URL'];
        for (const url of urls) await under({ 'url.full': url }, () => world.send(url));
        assert.deepEqual(
          recorder.requests.map((span) => [span.scope, recorder.childrenOf(span)[0]?.code]),
          urls.map(() => ['wrapper', 'invalid_request']),
        );
      },
    );

    traced('a client span for something else is a parent', { client }, async (world, recorder) => {
      const server = await world.server();
      await under({ 'gen_ai.operation.name': 'chat' }, () => world.send(server.url));
      await under({ 'url.full': `${server.url}/other` }, () => world.send(server.url));
      assert.deepEqual(onWire(server), recorder.named('GET').map(headerOf));
      assert.equal(recorder.named('GET').length, 2);
    });
  });
}
