'use strict';
const assert = require('node:assert/strict');
const net = require('node:net');
const { setTimeout: delay } = require('node:timers/promises');
const { listen, memoryConnector, reply, stubLookup } = require('../../common/loopback');
const { testSituations } = require('../support/harness');
const { REFUSING } = require('../support/world');
const { tempPath } = require('../../common/temp-folder');

const connectionOf = (span) => span.attributes['undici.connection.id'];
const reuse = (recorder) =>
  recorder.requests.map((span) => span.attributes['undici.connection.reused']);
/** A timer can fire up to a millisecond before a finer clock says that it should. */
const atLeast = (ms, wanted) => assert.ok(ms >= wanted - 2, `${ms} ms is less than ${wanted} ms`);

const twoRequests = (secure) => ({
  name: `two requests 50 ms apart share a connection (${secure ? 'TLS' : 'plain'})`,
  async run(world) {
    const server = await world.server(undefined, { secure });
    await world.send(`${server.url}/one`);
    await delay(50);
    await world.send(`${server.url}/two?x=1`);
    await world.defaultAgent.close();
    return server;
  },
  async check(recorder, server) {
    const [lifetime] = await recorder.ended('undici.connection');
    const [first, second] = recorder.requests;
    const [dial] = recorder.named('undici.connect');
    assert.equal(recorder.tree(first), secure ? 'connect(dns tcp tls)' : 'connect(tcp)');
    assert.equal(recorder.tree(second), '');
    assert.deepEqual([first.links, second.links], [[], [dial.id]]);

    const {
      'undici.connection.idle_time': idle,
      'undici.request.wait_time': wait,
      'undici.request.time_to_headers': toHeaders,
      'user_agent.original': userAgent,
      ...fixed
    } = second.attributes;
    assert.deepEqual(fixed, {
      'http.request.method': 'GET',
      'http.response.status_code': 200,
      'url.full': `${server.url}/two?x=1`,
      'url.path': '/two',
      'url.query': '?x=1',
      'url.scheme': secure ? 'https' : 'http',
      'server.address': secure ? 'api.test' : '127.0.0.1',
      'server.port': server.port,
      'network.local.address': '127.0.0.1',
      'network.local.port': server.connections[0].port,
      'network.peer.address': '127.0.0.1',
      'network.peer.port': server.port,
      'network.transport': 'tcp',
      'network.type': 'ipv4',
      'network.protocol.version': '1.1',
      'undici.connection.id': connectionOf(first),
      'undici.connection.reused': true,
      'undici.connection.request_index': 2,
    });
    assert.equal(userAgent, /user-agent: (.*)\r/.exec(server.connections[0].received)?.[1]);
    atLeast(idle * 1000, 50);
    assert.ok(Math.abs(first.end + idle * 1000 - (second.start + wait * 1000)) < 5);
    assert.ok((wait + toHeaders) * 1000 <= second.ms + 0.01);
    assert.equal(first.attributes['undici.connection.reused'], false);
    assert.equal(first.attributes['undici.connection.idle_time'], undefined);
    atLeast(first.attributes['undici.request.wait_time'] * 1000, dial.ms);
    assert.match(
      server.connections[0].received,
      new RegExp(`traceparent: 00-${first.traceId}-${first.id}-01`),
    );

    assert.equal(lifetime.parentId, undefined);
    assert.deepEqual(lifetime.links, [dial.id, second.id]);
    assert.equal(connectionOf(lifetime), connectionOf(first));
    assert.equal(lifetime.attributes['undici.connection.request_count'], 2);
    assert.equal(
      lifetime.attributes['undici.connection.bytes_sent'],
      server.connections[0].received.length,
    );
    assert.equal(lifetime.attributes['undici.connection.bytes_received'], 2 * reply().length);
    assert.equal(lifetime.attributes['undici.connection.close_reason'], 'dispatcher_closed');
    assert.deepEqual(
      recorder.spans.filter((span) => span.failed),
      [],
    );
  },
});

const knownDelays = {
  name: 'known delays land each in its own phase',
  async run(world) {
    const server = await world.server((socket) => setTimeout(() => socket.write(reply()), 80), {
      secure: true,
    });
    const slowFront = await listen(
      net.createServer((socket) => {
        const relay = () =>
          socket.pipe(net.connect(server.port, '127.0.0.1').on('error', () => {})).pipe(socket);
        socket.once('readable', () => setTimeout(relay, 60));
      }),
      { secure: true },
    );
    world.defer(slowFront.close);
    await world.send(slowFront.url, {
      dispatcher: world.agent({ connect: { lookup: stubLookup(undefined, 40) } }),
    });
  },
  check(recorder) {
    const [request] = recorder.requests;
    const [dial] = recorder.childrenOf(request);
    const [dns, tcp, tls] = recorder.childrenOf(dial);
    atLeast(dns.ms, 40);
    atLeast(tls.ms, 60);
    atLeast(request.attributes['undici.request.time_to_headers'] * 1000, 80);
    const written = request.start + request.attributes['undici.request.wait_time'] * 1000;
    // As they do not overlap, no delay can be in two of them.
    const instants = [
      request.start,
      dial.start,
      dns.start,
      dns.end,
      tcp.start,
      tcp.end,
      tls.start,
      tls.end,
      dial.end,
      written,
    ];
    assert.deepEqual(
      instants,
      instants.toSorted((a, b) => a - b),
    );
    assert.deepEqual(dns.attributes, {
      'dns.question.name': 'api.test',
      'dns.answers': ['127.0.0.1'],
    });
    const {
      'tls.server.not_before': notBefore,
      'tls.server.not_after': notAfter,
      ...details
    } = tls.attributes;
    assert.ok(notBefore < notAfter);
    assert.ok(Date.parse(notAfter) > Date.now());
    assert.deepEqual(details, {
      'tls.protocol.version': '1.3',
      'tls.cipher': 'TLS_AES_256_GCM_SHA384',
      'tls.resumed': false,
      'tls.next_protocol': 'http/1.1',
      'tls.server.subject': 'CN=api.test',
      'tls.server.issuer': 'CN=api.test',
    });
  },
};

/** The later a dial starts, the sooner it ends. */
const concurrentDials = (variant, connectorFor, body) => ({
  name: `each of many dials at once goes under the request it served (${variant})`,
  async run(world) {
    const held = [];
    const server = await world.server(
      (socket) => {
        if (held.push(socket) === 6) for (const each of held) each.write(reply());
      },
      { name: 'api.test' },
    );
    let dials = 0;
    const dispatcher = world.agent({ connect: connectorFor(() => 90 - 15 * dials++) });
    const send = (index) => world.send(`${server.url}/${index}`, { dispatcher, ...body });
    await Promise.all(
      [0, 1, 2, 3, 4, 5].map((index) => world.under(`parent ${index}`, () => send(index))),
    );
  },
  check(recorder) {
    for (const index of [0, 1, 2, 3, 4, 5]) {
      const [request] = recorder.childrenOf(recorder.named(`parent ${index}`)[0]);
      const [dial] = recorder.childrenOf(request);
      assert.equal(request.attributes['url.path'], `/${index}`);
      assert.equal(recorder.tree(request), 'connect(dns tcp)');
      assert.equal(connectionOf(dial), connectionOf(request));
      assert.ok(dial.start >= request.start);
    }
    assert.equal(new Set(recorder.requests.map(connectionOf)).size, 6);
  },
});

const slowLookups = (nextDelay) => ({
  lookup: (...args) => stubLookup(undefined, nextDelay())(...args),
});
const lateConnector = (nextDelay) => (options, callback) =>
  setTimeout(() => {
    const socket = net.connect({
      host: options.hostname,
      port: options.port,
      lookup: stubLookup(),
    });
    socket.on('connect', () => callback(null, socket));
  }, nextDelay());

const secondAddress = {
  name: 'the first address refuses and the second accepts',
  async run(world) {
    const server = await world.server(undefined, { name: 'api.test' });
    const connect = {
      lookup: stubLookup([REFUSING, '127.0.0.1']),
      autoSelectFamilyAttemptTimeout: 5000,
    };
    return world.send(server.url, { dispatcher: world.agent({ connect }) });
  },
  check(recorder, result) {
    assert.equal(result.status, 200);
    assert.equal(recorder.tree(recorder.requests[0]), 'connect(dns tcp tcp)');
    assert.deepEqual(
      recorder
        .named('undici.tcp')
        .map(({ attributes, failed }) => [
          attributes['network.peer.address'],
          attributes['error.type'],
          failed,
        ]),
      [
        [REFUSING, 'ECONNREFUSED', true],
        ['127.0.0.1', undefined, false],
      ],
    );
    assert.equal(recorder.spans.filter((span) => span.failed).length, 1);
    assert.deepEqual(recorder.diagnoses, []);
  },
};

const transport = (name, setUp, expected) => ({
  name: `addresses and reuse over ${name}`,
  async run(world) {
    const { server, connect, socketPath } = await setUp(world);
    const dispatcher = world.agent({ connect });
    await world.send(server.url, { dispatcher });
    await world.send(server.url, { dispatcher });
    return socketPath;
  },
  check(recorder, socketPath) {
    assert.deepEqual(reuse(recorder), [false, true]);
    const [first, { attributes }] = recorder.requests;
    const keys = [
      'server.address',
      'network.local.address',
      'network.peer.address',
      'network.transport',
      'network.type',
    ];
    assert.deepEqual(
      [...keys.map((key) => attributes[key]), recorder.tree(first)],
      expected(socketPath),
    );
  },
});

const hasIPv6 = Object.values(require('node:os').networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

const transports = [
  {
    ...transport(
      'IPv6',
      async (world) => ({ server: await world.server(undefined, { host: '::1' }) }),
      () => ['::1', '::1', '::1', 'tcp', 'ipv6', 'connect(tcp)'],
    ),
    only: () => hasIPv6,
  },
  {
    ...transport(
      'an IPv4 address mapped into IPv6',
      async (world) => ({
        server: await world.server(undefined, { name: 'api.test' }),
        connect: { lookup: stubLookup(['::ffff:127.0.0.1']) },
      }),
      () => ['api.test', '127.0.0.1', '127.0.0.1', 'tcp', 'ipv4', 'connect(dns tcp)'],
    ),
    only: () => hasIPv6,
  },
  transport(
    'a Unix socket',
    async (world) => {
      const socketPath = tempPath('server.sock');
      return {
        server: await world.server(undefined, { path: socketPath }),
        connect: { socketPath },
        socketPath,
      };
    },
    (socketPath) => ['localhost', undefined, socketPath, 'unix', undefined, 'connect'],
  ),
  transport(
    'a Duplex with no address',
    async () => ({
      server: { url: 'http://nowhere.test' },
      connect: memoryConnector,
    }),
    () => ['nowhere.test', undefined, undefined, undefined, undefined, 'connect'],
  ),
];

const redirects = {
  name: 'each hop of a redirect has its span and its connection',
  only: (client) => client.isFetch,
  async run(world) {
    let { url } = await world.server();
    for (const status of ['302 Found', '307 Temporary Redirect']) {
      const headers = `location: ${url}/\r\n`;
      ({ url } = await world.server((socket) => socket.write(reply('', { status, headers }))));
    }
    await world.under('parent', () => world.send(url));
  },
  check(recorder) {
    assert.equal(
      recorder.tree(recorder.named('parent')[0]),
      Array(3).fill('GET(connect(tcp))').join(' '),
    );
    assert.deepEqual(
      recorder.requests.map((span) => span.attributes['http.response.status_code']),
      [307, 302, 200],
    );
    assert.equal(new Set(recorder.requests.map(connectionOf)).size, 3);
  },
};

const errorStatus = {
  name: 'a 500 is an error, but has no diagnosis',
  async run(world) {
    await world.send(
      (await world.server((socket) => socket.write(reply('', { status: '500 Oops' })))).url,
    );
  },
  check(recorder) {
    const [request] = recorder.requests;
    assert.deepEqual(
      [request.failed, request.attributes['error.type'], request.code],
      [true, '500', undefined],
    );
  },
};

const closes = (reason, how, { answer = reply(), agent, request } = {}) => ({
  name: `close reason ${reason}: ${how}`,
  async run(world) {
    const server = await world.server((socket) => socket.write(answer));
    await world.send(server.url, { dispatcher: world.agent(agent), ...request });
    await server.connections[0].closed;
  },
  async check(recorder) {
    const [{ attributes }] = await recorder.ended('undici.connection');
    assert.equal(attributes['undici.connection.close_reason'], reason);
    assert.equal(attributes['undici.peek_failure.kind'], undefined);
  },
});

const echoesClose = reply('', { headers: 'connection: close\r\n' });

testSituations(module, [
  twoRequests(false),
  twoRequests(true),
  knownDelays,
  concurrentDials('slow lookups', slowLookups),
  concurrentDials('with bodies', slowLookups, { method: 'POST', body: 'x' }),
  concurrentDials('a connector that dials later', lateConnector),
  secondAddress,
  ...transports,
  redirects,
  errorStatus,
  closes('idle_timeout', 'our keep-alive timer', { agent: { keepAliveTimeout: 20 } }),
  closes('server_requested', 'Connection: close', { answer: echoesClose }),
  closes('server_requested', 'HTTP/1.0', { answer: reply().replace('1.1', '1.0') }),
  closes('server_requested', 'a Keep-Alive hint too short to use', {
    answer: reply('', { headers: 'keep-alive: timeout=1\r\n' }),
  }),
  closes('client_requested', 'HEAD', { answer: echoesClose, request: { method: 'HEAD' } }),
  closes('client_requested', 'keep-alive off', { answer: echoesClose, agent: { pipelining: 0 } }),
]);
