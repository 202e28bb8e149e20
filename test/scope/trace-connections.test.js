'use strict';
// No SDK is set up in this file.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { describe, test } = require('node:test');
const { setImmediate: nextTurn } = require('node:timers/promises');
const { diagnosisOf, traceConnections } = require('undici-conntrace');
const { reply } = require('../../common/loopback');
const { builtIn, npmRequest } = require('../support/clients');
const { subscribedChannels } = require('../support/recorder');
const { World } = require('../support/world');

const paths = ({ requests }) => requests.map(({ url }) => new URL(url).pathname);

for (const client of [builtIn, npmRequest]) {
  const inWorld = (name, body) =>
    test(name, { timeout: 30_000 }, async () => {
      const world = new World(client);
      await body(world).finally(() => world.close());
      for (let turn = 0; turn < 1000 && subscribedChannels().length > 0; turn++) await nextTurn();
      assert.deepEqual(subscribedChannels(), []);
    });

  describe(client.name, () => {
    inWorld('it gives the connection and the timings, across calls', async (world) => {
      const server = await world.server(undefined, { secure: true });
      const first = await traceConnections(() => world.send(`${server.url}/?sig=secret`));
      await nextTurn();
      assert.deepEqual(subscribedChannels(), []);
      const second = await traceConnections(() => world.send(server.url));
      const [{ url, statusCode, connection, timings }] = first.requests;
      assert.deepEqual(
        [first.result.body, url, statusCode],
        ['ok', `${server.url}/?sig=REDACTED`, 200],
      );
      assert.deepEqual(connection.local, {
        address: '127.0.0.1',
        port: server.connections[0].port,
        family: 'IPv4',
      });
      assert.deepEqual([connection.remote.port, connection.reused], [server.port, false]);
      assert.deepEqual(Object.keys(timings).sort(), [
        'bodyMs',
        'connectMs',
        'dnsMs',
        'tcpMs',
        'timeToHeadersMs',
        'tlsMs',
        'totalMs',
        'waitMs',
      ]);
      const again = second.requests[0].connection;
      assert.deepEqual([again.id, again.reused, again.requestIndex], [connection.id, true, 2]);
      assert.doesNotMatch(server.connections[0].received, /traceparent/);

      await nextTurn();
      await world.send(server.url);
      const { id, reused, requestIndex } = (await traceConnections(() => world.send(server.url)))
        .requests[0].connection;
      assert.deepEqual([id, reused, requestIndex], [connection.id, true, undefined]);
    });

    inWorld('calls nest and run side by side, through one pool', async (world) => {
      const { url } = await world.server();
      const dispatcher = world.agent({ connections: 2 });
      const send = (path) => world.send(url + path, { dispatcher });
      const [outer, , beside] = await Promise.all([
        traceConnections(() => send('/outer').then(() => traceConnections(() => send('/inner')))),
        send('/outside'),
        traceConnections(() => send('/beside')),
      ]);
      assert.deepEqual([outer, outer.result, beside].map(paths), [
        ['/outer', '/inner'],
        ['/inner'],
        ['/beside'],
      ]);
      assert.ok(beside.requests[0].timings.queueMs > 0);
    });

    inWorld('a rejection passes through, and diagnosisOf knows it', async (world) => {
      const { url } = await world.server((socket) => socket.end());
      let thrown;
      const failing = () => world.open(url).catch((error) => Promise.reject((thrown = error)));
      await assert.rejects(traceConnections(failing), (error) => error === thrown);
      assert.equal(
        diagnosisOf(new Error('wrapped', { cause: thrown })).code,
        'closed_without_response',
      );
      await nextTurn();
      assert.equal(diagnosisOf((await world.send(url)).error), undefined);
    });

    inWorld('a body that fails after the callback is still diagnosed', async (world) => {
      const server = await world.server((socket) => socket.write(reply('cut short').slice(0, -3)));
      const { result, requests } = await traceConnections(() => world.open(server.url));
      server.connections[0].socket.end();
      await assert.rejects(
        result.text(),
        (error) => diagnosisOf(error).code === 'truncated_response',
      );
      assert.equal(requests[0].diagnosis.code, 'truncated_response');
    });

    for (const [name, answer, later, expected] of [
      [
        'a kept connection',
        reply(),
        (socket) => socket.end(),
        ['acquire', 'release true', 'peek server_closed_idle', 'close server_closed'],
      ],
      [
        'Connection: close',
        reply('', { headers: 'connection: close\r\n' }),
        () => {},
        ['acquire', 'release false server_requested', 'close server_requested'],
      ],
      [
        'stray bytes',
        `${reply()}!`,
        () => {},
        ['acquire', 'release false protocol_error', 'peek trailing_bytes', 'close protocol_error'],
      ],
    ]) {
      inWorld(`the hooks fire in order for ${name}`, async (world) => {
        const server = await world.server((socket) => socket.write(answer));
        const seen = [];
        const closed = new Promise((resolve) => {
          traceConnections(() => world.send(server.url), {
            onAcquire: () => seen.push('acquire'),
            onRelease: ({ returnedToPool, reason = '' }) =>
              seen.push(`release ${returnedToPool} ${reason}`.trim()),
            onPeekFailure: ({ kind }) => seen.push(`peek ${kind}`),
            onClose: ({ reason }) => resolve(seen.push(`close ${reason}`)),
          }).then(() => later(server.connections[0].socket));
        });
        await closed;
        assert.deepEqual(seen, expected);
      });
    }

    inWorld('a connection tells only its latest settled call of its close', async (world) => {
      const server = await world.server();
      const told = [];
      for (const call of [1, 2, 3])
        await traceConnections(() => world.send(server.url), { onClose: () => told.push(call) });
      await world.defaultAgent.close();
      await server.connections[0].closed;
      assert.deepEqual(told, [3]);
    });

    inWorld('a hook that throws becomes a warning', async (world) => {
      const { url } = await world.server();
      const warned = once(process, 'warning');
      const { result } = await traceConnections(() => world.send(url), {
        onAcquire: () => assert.fail('broken'),
      });
      assert.equal(result.body, 'ok');
      assert.match((await warned)[0].message, /hook threw: broken/);
    });
  });
}

test('each redirect hop is an entry', async (t) => {
  const world = new World(builtIn);
  t.after(() => world.close());
  const moved = reply('', { status: '302 Found', headers: 'location: /next\r\n' });
  const { url } = await world.server((socket, _number, head) =>
    socket.write(head.includes('/next') ? reply() : moved),
  );
  assert.deepEqual(paths(await traceConnections(() => world.send(url))), ['/', '/next']);
});

test('bad arguments are named, and odd errors have no diagnosis', async () => {
  await assert.rejects(
    traceConnections('fetch'),
    /callback of traceConnections must be a function/,
  );
  await assert.rejects(
    traceConnections(() => {}, { onClose: 1 }),
    /option onClose must be a function/,
  );
  const circular = new Error('circular');
  circular.cause = circular;
  for (const odd of [undefined, null, 'text', circular]) assert.equal(diagnosisOf(odd), undefined);
});
