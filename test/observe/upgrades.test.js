'use strict';
const assert = require('node:assert/strict');
const { createHash } = require('node:crypto');
const { setTimeout: delay } = require('node:timers/promises');
const { plainHandler } = require('../../common/handlers');
const { testSituations } = require('../support/harness');
const { isRequest, undici } = require('../support/clients');
const { valuesOf } = require('../support/spans');
const { when } = require('../support/world');

const SWITCH = 'HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\n';

const upgraded = (name, run, expected) => ({
  name: `an upgrade loses no byte: ${name}`,
  only: isRequest,
  run: (world) => world.attempt(() => run(world)),
  async check(recorder, received) {
    const [lifetime] = await recorder.ended('undici.connection');
    assert.equal(received, expected);
    assert.equal(lifetime.attributes['undici.connection.close_reason'], 'upgraded');
    assert.deepEqual(valuesOf(recorder.requests, 'http.response.status_code'), [
      name === 'CONNECT' ? 200 : 101,
    ]);
    assert.deepEqual(
      recorder.spans.filter((span) => span.failed),
      [],
    );
    const metrics = await recorder.metrics();
    assert.deepEqual(
      [metrics.total('undici.peek_failures'), metrics.total('http.client.open_connections')],
      [0, 0],
    );
  },
});

const handedOver = (head, ask) => async (world) => {
  const server = await world.server((socket) =>
    socket.write(`${head}\r\nfirst `, () => setTimeout(() => socket.end('second'), 20)),
  );
  const { socket } = await ask(server.url, { dispatcher: world.agent() });
  // A socket that had been set flowing would lose its bytes in this pause.
  await delay(40);
  return Buffer.concat(await socket.toArray()).toString();
};

async function webSocket(world) {
  const server = await world.server((socket, _number, head) => {
    const key = /sec-websocket-key: (.*)\r/i.exec(head)[1];
    const accept = createHash('sha1')
      .update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
      .digest('base64');
    socket.write(
      `${SWITCH}upgrade: websocket\r\nsec-websocket-accept: ${accept}\r\n\r\n\x81\x02hi`,
      'latin1',
    );
  });
  const socket = new undici.WebSocket(server.url.replace('http', 'ws'), {
    dispatcher: world.agent(),
  });
  return new Promise((resolve) => socket.addEventListener('message', ({ data }) => resolve(data)));
}

const endsOnce = (name, run, { failed, only }) => ({
  name: `${name} ends once`,
  only: (client) => isRequest(client) && only(client),
  run,
  async check(recorder) {
    const { total } = await recorder.metrics();
    assert.deepEqual(
      [recorder.requests.map((span) => span.failed), total('http.client.active_requests')],
      [[failed], 0],
    );
  },
});

const overHttp2 = (open) => async (world) => {
  const server = await world.http2Server(
    (stream) => stream.respond({ ':status': 200 }) ?? stream.write('\x81\x02hi', 'latin1'),
    { settings: { enableConnectProtocol: true } },
  );
  const dispatcher = world.agent({ allowH2: true });
  await world.attempt(() => open(server.url, dispatcher));
};

const firstBytes = async ({ socket }) =>
  String(
    await when(
      socket.on('error', () => {}),
      'data',
    ),
  );

/** undici's own handlers call back in a later tick, so only a plain one can throw at it. */
const throwingHandler = (options) => (origin, dispatcher) =>
  new Promise((_resolve, reject) => {
    function broken() {
      // Not every version tells the handler of its own throw.
      setImmediate(reject, new Error('broken'));
      throw new Error('broken');
    }
    const handler = {
      ...plainHandler({ onError: reject }),
      onUpgrade: broken,
      onRequestUpgrade: broken,
    };
    dispatcher.dispatch({ origin, path: '/', ...options }, handler);
  });

testSituations(module, [
  endsOnce(
    'CONNECT over HTTP/2',
    overHttp2((url, dispatcher) => undici.connect(url, { dispatcher }).then(firstBytes)),
    { failed: false, only: (client) => client.atLeast(7) },
  ),
  endsOnce(
    'an upgrade over HTTP/2',
    overHttp2((url, dispatcher) =>
      undici.upgrade(url, { dispatcher, protocol: 'websocket' }).then(firstBytes),
    ),
    { failed: false, only: (client) => client.atLeast(7) },
  ),
  endsOnce(
    'a WebSocket over HTTP/2',
    overHttp2(
      (url, dispatcher) =>
        new Promise((resolve) => {
          const socket = new undici.WebSocket(url.replace('http', 'ws'), { dispatcher });
          socket.onmessage = socket.onerror = ({ data }) => resolve(data);
        }),
    ),
    { failed: false, only: (client) => client.atLeast(7) },
  ),
  endsOnce(
    'an upgrade whose handler throws',
    async (world) => {
      const server = await world.server((socket) =>
        socket.write(`${SWITCH}upgrade: custom\r\n\r\n`),
      );
      const upgrade = throwingHandler({ method: 'GET', upgrade: 'custom' });
      await world.attempt(() => upgrade(server.url, world.agent()));
    },
    { failed: true, only: () => true },
  ),
  upgraded(
    'upgrade()',
    handedOver(`${SWITCH}upgrade: custom\r\n`, (url, options) =>
      undici.upgrade(url, { ...options, protocol: 'custom' }),
    ),
    'first second',
  ),
  upgraded('CONNECT', handedOver('HTTP/1.1 200 OK\r\n', undici.connect), 'first second'),
  upgraded('WebSocket', webSocket, 'hi'),
]);
