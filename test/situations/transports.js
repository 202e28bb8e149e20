'use strict';
const assert = require('node:assert/strict');
const { constants } = require('node:http2');
const { createHash } = require('node:crypto');
const { setTimeout: delay } = require('node:timers/promises');
const { reply, stubLookup } = require('../../examples/support/loopback');
const { undici, npmRequest } = require('../support/clients');
const { REFUSING } = require('../support/world');

const values = (spans, key) => spans.map((span) => span.attributes[key]);
const ids = (spans) => new Set(values(spans, 'undici.connection.id'));
const npm = (client) => client.name.startsWith('undici');
const requestOnly = (client) => client === npmRequest;
/** undici 5 and 6 publish no `sendHeaders` for HTTP/2. */
const tiesStreams = (client) => client.atLeast(7);
/** In undici 5, a request whose stream is lost just hangs. */
const failsStreams = (client) => client.atLeast(6);
const answer = (stream) => stream.respond({ ':status': 200 }) ?? stream.end('ok');
/** Before undici 7, concurrent streams trip its own assertions. */
const streamsAtOnce = ({ client }) => (client.atLeast(7) ? 3 : 1);
const http2Agent = (world, more) =>
  world.agent({ allowH2: true, connections: 1, pipelining: streamsAtOnce(world), ...more });

const multiplexing = {
  name: 'HTTP/2: concurrent streams, and then GOAWAY',
  async run(world) {
    const held = [];
    const propagated = [];
    const server = await world.http2Server((stream, headers) => {
      propagated.push('traceparent' in headers);
      if (headers[':path'] === '/') answer(stream);
      else if (held.push(stream) === streamsAtOnce(world)) held.splice(0).forEach(answer);
    });
    const dispatcher = http2Agent(world);
    await world.send(server.url, { dispatcher });
    await Promise.all(
      [1, 2, 3].map((index) => world.send(`${server.url}/${index}`, { dispatcher })),
    );
    server.connections[0].session.close();
    await server.connections[0].closed;
    return propagated;
  },
  async check(recorder, propagated, { client }) {
    assert.deepEqual(propagated, [true, ...Array(3).fill(client.atLeast(6))]);
    const [{ attributes }] = await recorder.ended('undici.connection');
    const { requests } = recorder;
    assert.deepEqual(values(requests, 'http.response.status_code'), [200, 200, 200, 200]);
    assert.equal(recorder.tree(requests[0]), 'connect(dns tcp tls)');
    assert.equal(recorder.named('undici.tls')[0].attributes['tls.next_protocol'], 'h2');
    assert.equal(attributes['network.protocol.version'], '2');
    assert.equal(attributes['undici.connection.close_reason'], 'goaway');
    assert.equal(attributes['undici.peek_failure.kind'], undefined);
    assert.deepEqual(recorder.diagnoses, []);
    const tied = tiesStreams(client);
    assert.deepEqual([...ids(requests)], [tied ? attributes['undici.connection.id'] : undefined]);
    assert.deepEqual(
      values(requests, 'undici.connection.request_index'),
      [1, 2, 3, 4].map((index) => (tied ? index : undefined)),
    );
    assert.equal(attributes['undici.connection.request_count'], tied ? 4 : undefined);
  },
};

const http2Failure = (name, act, expected, { agent, only = failsStreams } = {}) => ({
  name: `HTTP/2: ${name}`,
  only,
  options: { stallThresholdMs: 20 },
  async run(world) {
    const server = await world.http2Server(act);
    return world.send(server.url, { dispatcher: http2Agent(world, agent) });
  },
  async check(recorder, { error }, { client }) {
    const [request] = await recorder.ended('GET');
    assert.ok(error);
    assert.deepEqual([request.failed, request.code], [true, expected(client)]);
    assert.deepEqual(recorder.named('undici.warning'), []);
  },
});

const http2Unread = {
  name: 'HTTP/2: an unread body is seen where Node publishes streams',
  options: { stallThresholdMs: 40 },
  async run(world) {
    const server = await world.http2Server(
      (stream) => stream.respond({ ':status': 200 }) ?? stream.end('x'.repeat(2_000_000)),
    );
    const response = await world.open(server.url, { dispatcher: http2Agent(world) });
    await delay(200);
    return response;
  },
  async check(recorder, response, { client }) {
    const visible = tiesStreams(client) && parseInt(process.versions.node) >= 22;
    if (visible) await recorder.ended('undici.warning');
    await response.text();
    assert.deepEqual(recorder.diagnoses, visible ? ['unread_body'] : []);
  },
};

const cleartext = {
  name: 'HTTP/2 without TLS',
  only: (client) => npm(client) && client.atLeast(7),
  async run(world) {
    const server = await world.http2Server(answer, { secure: false });
    const dispatcher = world.own(new undici.H2CClient(server.url));
    await world.send(server.url, { dispatcher });
    await world.send(server.url, { dispatcher });
    await dispatcher.close();
  },
  async check(recorder) {
    assert.deepEqual(values(recorder.requests, 'network.protocol.version'), ['2', '2']);
    assert.deepEqual(values(recorder.requests, 'undici.connection.reused'), [false, true]);
    assert.equal(recorder.tree(recorder.requests[0]), 'connect(tcp)');
    assert.deepEqual(
      values(await recorder.ended('undici.connection'), 'undici.connection.close_reason'),
      ['dispatcher_closed'],
    );
  },
};

function proxyAgent(world, proxy, more) {
  const tlsOptions = { requestTls: world.connectOptions(), proxyTls: world.connectOptions() };
  return world.own(
    new undici.ProxyAgent({
      uri: proxy.url,
      proxyTunnel: true,
      keepAliveTimeout: 60_000,
      ...tlsOptions,
      ...more,
    }),
  );
}

const tunnel = (name, { secure, secureProxy, make = proxyAgent, only = npm }, tree) => ({
  name: `a tunnel ${name}`,
  only,
  async run(world) {
    const server = await world.server(undefined, { secure });
    const proxy = await world.proxy({ secure: secureProxy });
    const dispatcher = make(world, proxy);
    await world.send(server.url, { dispatcher });
    await world.send(server.url, { dispatcher });
    await dispatcher.close();
    return { server, proxy };
  },
  async check(recorder, { server, proxy }) {
    const lifetimes = await recorder.ended('undici.connection');
    const { requests } = recorder;
    assert.deepEqual(
      requests.map((span) => recorder.tree(span)),
      [tree, ''],
    );
    assert.deepEqual(values(requests, 'server.port'), [server.port, server.port]);
    assert.deepEqual(values(requests, 'network.peer.port'), [proxy.port, proxy.port]);
    assert.deepEqual(values(requests, 'undici.connection.reused'), [false, true]);
    assert.deepEqual(recorder.named('undici.tunnel')[0].attributes, {
      'server.address': 'proxy.test',
      'server.port': proxy.port,
      'http.response.status_code': 200,
    });
    assert.doesNotMatch(proxy.connections[0].received.split('\r\n\r\n')[0], /traceparent/);
    const metrics = await recorder.metrics();
    assert.deepEqual(
      [
        lifetimes.length,
        metrics.total('undici.connection.closes'),
        metrics.total('undici.connection.setup.duration'),
        metrics.total('undici.connection.uses'),
      ],
      [1, 1, 1, 2],
    );
  },
});

const concurrentTunnels = {
  name: 'each of several tunnels at once goes under the request it served',
  only: npm,
  async run(world) {
    const held = [];
    const server = await world.server(
      (socket) => held.push(socket) === 4 && held.forEach((each) => each.write(reply())),
      { secure: true },
    );
    const dispatcher = proxyAgent(world, await world.proxy());
    await Promise.all([0, 1, 2, 3].map(() => world.send(server.url, { dispatcher })));
  },
  check(recorder) {
    for (const request of recorder.requests) {
      assert.match(recorder.tree(request), /^(queue )?connect\(dns tcp tunnel tls\)$/);
      assert.equal(ids([request, recorder.childrenOf(request).at(-1)]).size, 1);
    }
    assert.equal(ids(recorder.requests).size, 4);
  },
};

const tunnelFailure = (code, name, { proxy: proxyOptions, agent }, tree, message) => ({
  name: `${code}: ${name}`,
  only: npm,
  async run(world) {
    const server = await world.server(undefined, { secure: true });
    return world.send(server.url, {
      dispatcher: proxyAgent(world, await world.proxy(proxyOptions), agent),
    });
  },
  check(recorder) {
    const [request] = recorder.requests;
    assert.deepEqual(
      [recorder.requests.length, request.failed, request.code, recorder.tree(request)],
      [1, true, code, tree],
    );
    assert.match(request.message, message);
    assert.equal(recorder.childrenOf(recorder.childrenOf(request)[0]).at(-1).failed, true);
  },
});

const forwardProxy = {
  name: 'a proxy without a tunnel',
  only: (client) => npm(client) && client.atLeast(7),
  async run(world) {
    const proxy = await world.proxy();
    await world.send('http://api.test:8080/path?q=1', {
      dispatcher: proxyAgent(world, proxy, { proxyTunnel: false }),
    });
    return proxy;
  },
  check(recorder, proxy) {
    const [request] = recorder.requests;
    assert.deepEqual(
      ['url.full', 'server.address', 'server.port', 'network.peer.port'].map(
        (key) => request.attributes[key],
      ),
      ['http://api.test:8080/path?q=1', 'api.test', 8080, proxy.port],
    );
    assert.equal(recorder.tree(request), 'connect(dns tcp)');
    assert.equal(recorder.named('undici.connect')[0].attributes['server.address'], 'proxy.test');
  },
};

const SWITCH = 'HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\n';

const upgraded = (name, run, expected) => ({
  name: `an upgrade loses no byte: ${name}`,
  only: requestOnly,
  run: (world) => world.attempt(() => run(world)),
  async check(recorder, received) {
    const [lifetime] = await recorder.ended('undici.connection');
    assert.equal(received, expected);
    assert.equal(lifetime.attributes['undici.connection.close_reason'], 'upgraded');
    assert.deepEqual(values(recorder.requests, 'http.response.status_code'), [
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

const pipelined = (name, respond, check) => ({
  name: `pipelining: ${name}`,
  only: requestOnly,
  async run(world) {
    const server = await world.server((socket, number) =>
      server.connections.length > 1 ? socket.write(reply()) : number === 3 && respond(socket),
    );
    const dispatcher = world.agent({ connections: 1, pipelining: 3 });
    await Promise.all([0, 1, 2].map(() => world.send(server.url, { dispatcher, blocking: false })));
  },
  check,
});

/** The connection is opened under one parent, and the resend happens on it under another. */
const resends = (name, status, compose, only) => ({
  name: `the ${name} resends under the caller's parent, with one traceparent`,
  only: (client) => requestOnly(client) && only(client),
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
    assert.deepEqual(values(sent, 'http.response.status_code'), [parseInt(status), 200]);
    assert.deepEqual(values(sent, 'http.request.resend_count'), [undefined, 1]);
    assert.deepEqual(values(sent, 'error.type'), [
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
  name: 'maxRedirections on a bare Client resends unseen',
  only: (client) => requestOnly(client) && !client.atLeast(7),
  async run(world) {
    const moved = reply('', { status: '302 Found', headers: 'location: /next\r\n' });
    const { url } = await world.server((socket, number) =>
      socket.write(number === 1 ? moved : reply()),
    );
    await world.send(url, { dispatcher: world.own(new undici.Client(url)), maxRedirections: 1 });
  },
  check: (recorder) =>
    assert.deepEqual(values(recorder.requests, 'http.request.resend_count'), [
      undefined,
      undefined,
    ]),
};

const passiveInterceptor = {
  name: 'an interceptor may hand back the dispatch that it was given',
  only: (client) => requestOnly(client) && composes(client),
  async run(world) {
    const dispatcher = world.agent().compose((dispatch) => dispatch);
    return world.send((await world.server()).url, { dispatcher });
  },
  check: (recorder, { body }) => assert.deepEqual([body, recorder.requests.length], ['ok', 1]),
};

const repeatedGoaway = {
  name: 'HTTP/2: a GOAWAY after every request is no redial_loop',
  async run(world) {
    const server = await world.http2Server(answer);
    const dispatcher = http2Agent(world);
    for (let sent = 0; sent < 8; sent++) {
      await world.send(server.url, { dispatcher });
      server.connections[sent].session.close();
      await server.connections[sent].closed;
    }
  },
  async check(recorder) {
    assert.deepEqual(
      values(await recorder.ended('undici.connection', 8), 'undici.connection.close_reason'),
      Array(8).fill('goaway'),
    );
    assert.deepEqual([recorder.named('undici.connect').length, recorder.diagnoses], [8, []]);
  },
};

const closingProxy = {
  name: 'a proxy that closes on CONNECT: tunnel_failed, or redial_loop where undici dials again',
  only: npm,
  async run(world) {
    const refuse = (socket) =>
      socket.end(proxy.connections.length > 8 ? reply('', { status: '502 Bad Gateway' }) : '');
    const proxy = await world.proxy({ answer: refuse });
    await world.send('https://api.test', { dispatcher: proxyAgent(world, proxy) });
    return proxy.connections.length;
  },
  check(recorder, dials) {
    const [request] = recorder.requests;
    const dial = 'connect(dns tcp tunnel)';
    assert.equal(request.code, 'tunnel_failed');
    assert.equal(
      recorder.tree(request),
      dials === 1 ? dial : `${dial} ${dial} ${dial} warning ${dial}`,
    );
  },
};

const mocked = {
  name: 'MockAgent answers as ever, and puts nothing on the wire to report',
  only: npm,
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
      [matched.body, Boolean(unmatched.error), recorder.spans],
      ['mocked', true, []],
    );
  },
};

module.exports = [
  multiplexing,
  http2Failure(
    'a GOAWAY in mid-request',
    (stream) => stream.session.goaway(constants.NGHTTP2_INTERNAL_ERROR),
    () => 'goaway',
  ),
  http2Failure(
    'a reset stream is no GOAWAY',
    (stream) => setTimeout(() => stream.close(constants.NGHTTP2_INTERNAL_ERROR), 80),
    () => undefined,
  ),
  http2Failure(
    'silence',
    () => {},
    () => 'headers_timeout',
    { agent: { headersTimeout: 50, bodyTimeout: 50 }, only: tiesStreams },
  ),
  repeatedGoaway,
  http2Unread,
  cleartext,
  tunnel('to a plain server', {}, 'connect(dns tcp tunnel)'),
  tunnel('to a TLS server', { secure: true }, 'connect(dns tcp tunnel tls)'),
  tunnel(
    'through a TLS proxy',
    { secure: true, secureProxy: true },
    'connect(dns tcp tls tunnel tls)',
  ),
  tunnel(
    'by EnvHttpProxyAgent',
    {
      secure: true,
      only: (client) => npm(client) && client.atLeast(6),
      make: (world, proxy) =>
        world.own(
          new undici.EnvHttpProxyAgent({
            httpsProxy: proxy.url,
            noProxy: '',
            requestTls: world.connectOptions(),
            proxyTls: world.connectOptions(),
          }),
        ),
    },
    'connect(dns tcp tunnel tls)',
  ),
  concurrentTunnels,
  tunnelFailure(
    'tunnel_failed',
    'the proxy answers 407',
    {
      proxy: {
        answer: (socket) =>
          socket.write(reply('', { status: '407 Proxy Authentication Required' })),
      },
    },
    'connect(dns tcp tunnel)',
    /proxy\.test.* with 407 .*credentials/,
  ),
  tunnelFailure(
    'tcp_failed',
    'a proxy that is down refused no tunnel',
    { agent: { proxyTls: { lookup: stubLookup([REFUSING]) } } },
    'connect(dns tcp)',
    /proxy\.test:\d+ \(the proxy\)/,
  ),
  tunnelFailure(
    'tls_failed',
    'a bad certificate behind a good tunnel',
    { agent: { requestTls: {} } },
    'connect(dns tcp tunnel tls)',
    /api\.test/,
  ),
  closingProxy,
  forwardProxy,
  upgraded(
    'upgrade()',
    handedOver(`${SWITCH}upgrade: custom\r\n`, (url, options) =>
      undici.upgrade(url, { ...options, protocol: 'custom' }),
    ),
    'first second',
  ),
  upgraded('CONNECT', handedOver('HTTP/1.1 200 OK\r\n', undici.connect), 'first second'),
  upgraded('WebSocket', webSocket, 'hi'),
  pipelined(
    'three answers in one write are no peek failure',
    (socket) => socket.write(reply().repeat(3)),
    async (recorder) => {
      assert.deepEqual(values(recorder.requests, 'undici.connection.request_index'), [1, 2, 3]);
      assert.deepEqual(values(recorder.requests, 'undici.connection.idle_time'), [
        undefined,
        undefined,
        undefined,
      ]);
      assert.deepEqual([ids(recorder.requests).size, recorder.diagnoses], [1, []]);
    },
  ),
  pipelined(
    'a close fails the second, and the third is written again',
    (socket) => socket.end(reply() + reply().slice(0, 9)),
    (recorder) => {
      assert.deepEqual(
        recorder.requests.map((span) => span.code),
        [undefined, 'truncated_response', undefined],
      );
      assert.deepEqual(values(recorder.requests, 'undici.connection.request_index'), [1, 2, 1]);
      assert.equal(ids(recorder.requests).size, 2);
    },
  ),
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
];
