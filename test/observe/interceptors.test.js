'use strict';
const assert = require('node:assert/strict');
const { reply } = require('../../common/loopback');
const { testSituations } = require('../support/harness');
const { isNpm, isRequest, undici } = require('../support/clients');
const { valuesOf } = require('../support/spans');

/** The connection is opened under one parent, and the resend happens on it under another. */
const resends = (name, status, compose, only) => ({
  name: `the ${name} resends under the caller's parent, with one traceparent`,
  only: (client) => isRequest(client) && only(client),
  async run(world) {
    const server = await world.server((socket, number) =>
      socket.write(number === 2 ? reply('', { status, headers: 'location: /next\r\n' }) : reply()),
    );
    const { dispatcher, ...options } = compose(world.agent({ connections: 1 }));
    await world.under('opener', () => world.send(server.url, { dispatcher }));
    await world.under('caller', () => world.send(server.url, { dispatcher, ...options }));
    return server;
  },
  check(recorder, server) {
    const sent = recorder.childrenOf(recorder.named('caller')[0]);
    assert.deepEqual(valuesOf(sent, 'http.response.status_code'), [parseInt(status), 200]);
    assert.deepEqual(valuesOf(sent, 'http.request.resend_count'), [undefined, 1]);
    assert.deepEqual(valuesOf(sent, 'error.type'), [
      status.startsWith('5') ? '503' : undefined,
      undefined,
    ]);
    const onWire = server.connections.flatMap(({ received }) => [
      ...received.matchAll(/traceparent: 00-\w+-(\w+)/g),
    ]);
    assert.deepEqual(
      onWire.map((match) => match[1]),
      recorder.requests.map((span) => span.id),
    );
  },
});

const composed =
  (...interceptors) =>
  (agent) => ({ dispatcher: agent.compose(...interceptors.map((make) => make())) });
const redirect = () => undici.interceptors.redirect({ maxRedirections: 3 });
const retry = () => undici.interceptors.retry({ minTimeout: 5 });
const composes = (client) => client.atLeast(6);

const resendInsideClient = {
  name: 'maxRedirections on a bare Client resends uncounted',
  only: (client) => isRequest(client) && !client.atLeast(7),
  async run(world) {
    const moved = reply('', { status: '302 Found', headers: 'location: /next\r\n' });
    const { url } = await world.server((socket, number) =>
      socket.write(number === 1 ? moved : reply()),
    );
    await world.send(url, { dispatcher: world.own(new undici.Client(url)), maxRedirections: 1 });
  },
  check: (recorder) =>
    assert.deepEqual(valuesOf(recorder.requests, 'http.request.resend_count'), [
      undefined,
      undefined,
    ]),
};

const passiveInterceptor = {
  name: 'an interceptor may hand back the dispatch that it was given',
  only: (client) => isRequest(client) && composes(client),
  async run(world) {
    const dispatcher = world.agent().compose((dispatch) => dispatch);
    return world.send((await world.server()).url, { dispatcher });
  },
  check: (recorder, { body }) => assert.deepEqual([body, recorder.requests.length], ['ok', 1]),
};

const mocked = {
  name: 'MockAgent answers as ever, and only its refusal leaves a span',
  only: isNpm,
  async run(world) {
    const dispatcher = new undici.MockAgent();
    dispatcher.disableNetConnect();
    dispatcher.get('http://api.test').intercept({ path: '/' }).reply(200, 'mocked');
    const results = [
      await world.send('http://api.test/', { dispatcher }),
      await world.send('http://api.test/other', { dispatcher }),
    ];
    await dispatcher.close();
    return results;
  },
  check(recorder, [matched, unmatched]) {
    assert.deepEqual(
      [
        matched.body,
        Boolean(unmatched.error),
        recorder.spans.map(({ attributes }) => attributes['url.path']),
      ],
      ['mocked', true, ['/other']],
    );
  },
};

testSituations(module, [
  resends('redirect interceptor', '302 Found', composed(redirect), composes),
  resends('retry interceptor', '503 Unavailable', composed(retry), composes),
  resends('pair of both interceptors', '302 Found', composed(retry, redirect), composes),
  resends(
    'maxRedirections option',
    '302 Found',
    (dispatcher) => ({ dispatcher, maxRedirections: 2 }),
    (client) => !client.atLeast(7),
  ),
  resendInsideClient,
  passiveInterceptor,
  mocked,
]);
