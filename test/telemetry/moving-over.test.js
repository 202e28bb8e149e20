'use strict';
// Runs the official instrumentation and this one on the same requests. What differs is what
// docs/other-tracers.md lists under "Moving over".
const assert = require('node:assert/strict');
const { UndiciInstrumentation } = require('@opentelemetry/instrumentation-undici');
const { SamplingDecision } = require('@opentelemetry/sdk-trace');
const { reply } = require('../../common/loopback');
const { builtIn, undici } = require('../support/clients');
const { traced } = require('../support/harness');
const { onWire } = require('../support/on-wire');
const { REFUSING } = require('../support/world');

let official;

/** Returns the client spans of `action` under each, the official one's first. */
async function underBoth(world, recorder, action) {
  await action();
  const ours = recorder.requests;
  recorder.plugin.disable();
  official = new UndiciInstrumentation();
  world.defer(() => official.disable());
  await action();
  return [recorder.requests.slice(ours.length), ours];
}

/** Each of the official one's attributes that we leave out or change, as [its value, ours]. */
function changed([[theirs], [ours]]) {
  return Object.fromEntries(
    Object.entries(theirs.attributes)
      .filter(([key, value]) => ours.attributes[key] !== value)
      .map(([key, value]) => [key, [value, ours.attributes[key]]]),
  );
}

const LEFT_OUT = {
  'http.request.method_original': ['GET', undefined],
  'url.query': ['', undefined],
};
const getPath = (world, origin, path) =>
  world.attempt(async () =>
    (await world.agent().request({ origin, path, method: 'GET' })).body.text(),
  );

traced(
  'the scope, the description and two empty attributes differ',
  {},
  async (world, recorder) => {
    const { url } = await world.server();
    const spans = await underBoth(world, recorder, () => world.send(url));
    assert.deepEqual(changed(spans), LEFT_OUT);
    assert.deepEqual(
      spans.map(([{ scope, name }]) => [scope, name]),
      [
        ['@opentelemetry/instrumentation-undici', 'GET'],
        ['undici-conntrace', 'GET'],
      ],
    );
    assert.deepEqual(
      (await recorder.metrics()).all
        .filter(({ descriptor }) => descriptor.name === 'http.client.request.duration')
        .map(({ descriptor }) => descriptor.description)
        .sort(),
      ['Duration of HTTP client requests.', 'Measures the duration of outbound HTTP requests.'],
    );
  },
);

traced('an IPv6 address has no brackets', {}, async (world, recorder) => {
  const { port } = await world.server();
  const connect = (options, done) =>
    undici.buildConnector({})({ ...options, hostname: '127.0.0.1' }, done);
  const spans = await underBoth(world, recorder, () =>
    world.send(`http://[::1]:${port}/`, { dispatcher: world.agent({ connect }) }),
  );
  assert.deepEqual(changed(spans), { ...LEFT_OUT, 'server.address': ['[::1]', '::1'] });
});

traced('a path is as it was sent', {}, async (world, recorder) => {
  const { url } = await world.server();
  const spans = await underBoth(world, recorder, () => getPath(world, url, '/a/../b'));
  assert.deepEqual(changed(spans), {
    ...LEFT_OUT,
    'url.full': [`${url}/b`, `${url}/a/../b`],
    'url.path': ['/b', '/a/../b'],
  });
});

traced('a signature in the query is redacted', {}, async (world, recorder) => {
  const { url } = await world.server();
  const spans = await underBoth(world, recorder, () => world.send(`${url}/?sig=secret&a=b`));
  const [, minor] = official.instrumentationVersion.split('.');
  const theirs = minor < 35 ? 'secret' : 'REDACTED';
  assert.deepEqual(
    spans.map(([{ attributes }]) => [attributes['url.full'], attributes['url.query']]),
    [theirs, 'REDACTED'].map((value) => [`${url}/?sig=${value}&a=b`, `?sig=${value}&a=b`]),
  );
});

traced('a failure has the same type and message', {}, async (world, recorder) => {
  const url = `http://${REFUSING}:${await world.closedPort()}`;
  const spans = await underBoth(world, recorder, () => world.send(url));
  assert.deepEqual(changed(spans), LEFT_OUT);
  assert.deepEqual(spans[0][0].status, spans[1][0].status);
});

traced('a deadline has a name for its type', { client: builtIn }, async (world, recorder) => {
  const deadline = new DOMException('The operation timed out.', 'TimeoutError');
  let controller;
  const { url } = await world.server(() => controller.abort(deadline));
  const spans = await underBoth(world, recorder, () =>
    world.send(url, { signal: (controller = new AbortController()).signal }),
  );
  assert.deepEqual(changed(spans), { ...LEFT_OUT, 'error.type': [23, 'TimeoutError'] });
});

traced("the application's own CONNECT gets a span", {}, async (world, recorder) => {
  const { url } = await world.server((socket) => socket.write('HTTP/1.1 200 OK\r\n\r\n'));
  const spans = await underBoth(world, recorder, () =>
    world.attempt(async () => {
      const { socket } = await world.agent().connect({ origin: url, path: 'api.test:443' });
      socket.on('error', () => {}).destroy();
    }),
  );
  assert.deepEqual(
    spans.map((each) => each.map(({ name }) => name)),
    [[], ['CONNECT']],
  );
});

traced("the caller's traceparent gets no second one", {}, async (world, recorder) => {
  const server = await world.server();
  const traceparent = `00-${'1'.repeat(32)}-${'2'.repeat(16)}-01`;
  const [[theirs]] = await underBoth(world, recorder, () =>
    world.send(server.url, { headers: { traceparent } }),
  );
  assert.deepEqual(onWire(server), [
    traceparent,
    traceparent,
    `00-${theirs.traceId}-${theirs.id}-01`,
  ]);
});

traced('a span includes the wait for a pool', {}, async (world, recorder) => {
  const { url } = await world.server((socket) => setTimeout(() => socket.write(reply()), 40));
  const spans = await underBoth(world, recorder, () => {
    const dispatcher = world.own(new undici.Pool(url, { connections: 1 }));
    return Promise.all([world.send(url, { dispatcher }), world.send(url, { dispatcher })]);
  });
  assert.deepEqual(
    spans.map(([first, second]) => second.start < (first.start + first.end) / 2),
    [false, true],
  );
});

const sampled = [];
const sampler = {
  shouldSample(_context, _traceId, name, _kind, attributes) {
    if (name === 'GET') sampled.push(Object.keys(attributes));
    return { decision: SamplingDecision.RECORD_AND_SAMPLED };
  },
};
traced(
  'a sampler sees fewer attributes',
  { client: builtIn, sdk: { sampler } },
  async (world, recorder) => {
    const { url } = await world.server();
    await underBoth(world, recorder, () => world.send(`${url}/?a=b`));
    const [ours, theirs] = sampled;
    assert.deepEqual(theirs.filter((key) => !ours.includes(key)).sort(), [
      'http.request.method_original',
      'url.query',
      'url.scheme',
      'user_agent.original',
    ]);
  },
);

traced('a refused call gets a span', { client: builtIn }, async (world, recorder) => {
  const spans = await underBoth(world, recorder, () => world.send('http://127.0.0.1:6000/'));
  const samples = (await recorder.metrics()).total('http.client.request.duration');
  assert.deepEqual([spans[0].length, spans[1].length, samples], [0, 1, 1]);
});
