'use strict';
// The remedies for a keep-alive race, and for connections that are held or never reused.
const { stat } = require('node:fs/promises');
const { setTimeout: delay } = require('node:timers/promises');
const { reply } = require('../../common/loopback');
const { isNpm, isRequest, undici } = require('../support/clients');
const { blockInWorker } = require('../support/peers');
const { proof, testProofs } = require('../support/proofs');
const { block } = require('../support/world');

const IDLE_LIMIT_MS = 300;
const STALL_MS = 200;
const LARGE = 'x'.repeat(1_000_000);

/** The other releases let an overdue timer run before they reuse a connection. */
const reusesBeforeTimers = ({ major, atLeast }) =>
  !atLeast(6, 25) || (major === 6 && atLeast(6, 29)) || (major === 7 && atLeast(7, 30));
/** The other releases dial again as a body is cancelled, so the next request pays for no dial. */
const dialsOnDemand = ({ major, atLeast }) => (major === 7 && atLeast(7, 30)) || atLeast(8, 14);

/**
 * Closes a connection that has been idle for `IDLE_LIMIT_MS`. A real race is a matter of
 * microseconds, so once `racing` is set, the close waits to cross the next request.
 */
async function impatientServer(world, headers) {
  const server = await world.server((socket) => {
    if (performance.now() - socket.idleSince > IDLE_LIMIT_MS) return socket.end();
    socket.idleSince = performance.now();
    socket.write(reply('ok', { headers }));
    if (!server.racing) setTimeout(() => socket.end(), IDLE_LIMIT_MS);
  });
  return server;
}

async function twoRequests(world, url, options, between) {
  const dispatcher = world.agent(options);
  await world.send(url, { dispatcher });
  await between();
  return world.send(url, { dispatcher });
}

const race =
  (option, { headers, earlierCloses = 0, agent }) =>
  async (world) => {
    const server = await impatientServer(world, headers);
    await Promise.all(Array.from({ length: earlierCloses }, () => world.send(server.url)));
    await Promise.all(server.connections.map(({ closed }) => closed));
    server.racing = true;
    const send = (options) =>
      twoRequests(world, server.url, { ...agent, ...options }, () => delay(IDLE_LIMIT_MS + 100));
    return { fails: () => send(), remedied: ({ ms }) => send({ [option]: Number(ms) }) };
  };

const code = 'stale_connection';
const races = [
  proof(
    'lower-keep-alive-timeout',
    'three idle closes, and then the race',
    {
      code,
      message: /closed [23] idle connections before, after about \d+ ms/,
      not: /Either/,
      alone: true,
      only: isRequest,
    },
    race('keepAliveTimeout', { earlierCloses: 3 }),
  ),
  proof(
    'lower-keep-alive-timeout',
    'the first race',
    { code, message: /Either/, alone: true, only: isRequest },
    race('keepAliveTimeout', {}),
  ),
  proof(
    'lower-keep-alive-max-timeout',
    'a hint that promises too much, against which keepAliveTimeout does nothing',
    { code, alone: true, only: isRequest },
    race('keepAliveMaxTimeout', {
      headers: 'keep-alive: timeout=60\r\n',
      agent: { keepAliveTimeout: 50 },
    }),
  ),
  proof(
    'unblock-event-loop',
    'work between two requests',
    {
      code,
      message: /event loop was blocked/,
      not: /set keepAlive/,
      alone: true,
      only: reusesBeforeTimers,
    },
    async (world) => {
      const server = Object.assign(await impatientServer(world), { racing: true });
      // Work that follows I/O is itself followed by the request, before any timer.
      const send = (work) =>
        twoRequests(world, server.url, { keepAliveTimeout: 250 }, () =>
          stat(__filename).then(() => work(600)),
        );
      return { fails: () => send(block), remedied: () => send(blockInWorker) };
    },
  ),
  proof(
    'stop-reusing',
    'a server that takes one request a connection',
    { code, alone: true },
    async (world) => {
      const { url } = await world.server((socket, number) =>
        number > 1 ? socket.end() : socket.write(reply()),
      );
      async function send(pipelining) {
        const dispatcher = world.agent({ connections: 1, pipelining });
        return (await Promise.all([0, 1].map(() => world.send(url, { dispatcher }))))[1];
      }
      return { fails: () => send(1), remedied: () => send(0) };
    },
  ),
];

/** The first two requests are answered only after a wait, or once a third has come. */
const thirdRequest = (before, after) => async (world) => {
  async function send(dispatcherFor, blanks) {
    const held = [];
    const release = () => held.splice(0).forEach((socket) => socket.write(reply()));
    const { url } = await world.server((socket) => {
      if (held.push(socket) === 3) release();
      else setTimeout(release, 3 * STALL_MS).unref();
    });
    const dispatcher = dispatcherFor(world, url, blanks);
    return (await Promise.all([0, 1, 2].map(() => world.send(url, { dispatcher }))))[2];
  }
  return { fails: () => send(before), remedied: (blanks) => send(after, blanks) };
};

const held = [
  ...[1, 2].map((connections) =>
    proof(
      'raise-connections',
      `connections: ${connections}`,
      { code: 'pool_exhausted', message: new RegExp(`above ${connections};`) },
      thirdRequest(
        (world) => world.agent({ connections }),
        (world, _url, { limit }) => world.agent({ connections: Number(limit) + 2 }),
      ),
    ),
  ),
  proof(
    'use-pool',
    'a bare Client',
    { code: 'pool_exhausted', not: /Raise/, only: isNpm },
    thirdRequest(
      (world, url) => world.own(new undici.Client(url)),
      (world, url) => world.own(new undici.Pool(url)),
    ),
  ),
  proof(
    'read-or-cancel-body',
    'a body that nobody wants',
    { code: 'unread_body' },
    async (world) => {
      const { url } = await world.server((socket) => socket.write(reply(LARGE)));
      async function send(finish) {
        const response = await world.open(url);
        await finish(response);
        return delay(4 * STALL_MS, response);
      }
      return { fails: () => send(() => {}), remedied: () => send((response) => response.cancel()) };
    },
  ),
  proof(
    'cancel-redirect-body',
    'a large redirect that fetch follows',
    {
      code: 'unread_body',
      message: /fetch has followed this redirect/,
      not: /Read or cancel/,
      only: (client) => client.isFetch && client.major === 6,
    },
    async (world) => {
      const target = await world.server();
      const moved = reply(LARGE, { status: '302 Found', headers: `location: ${target.url}\r\n` });
      const { url } = await world.server((socket) => socket.write(moved));
      async function byHand() {
        const { response, cancel } = await world.open(url, { redirect: 'manual' });
        return cancel().then(() => world.send(response.headers.get('location')));
      }
      const thenWait = (result) => delay(4 * STALL_MS, result);
      return {
        fails: () => world.send(url).then(thenWait),
        remedied: () => byHand().then(thenWait),
      };
    },
  ),
];

/** Twelve requests in a row. The remedy has worked if they then share one connection. */
const inARow = (before, after) => async (world) => {
  async function run({
    answer = reply(),
    agent,
    send = (url, options) => world.send(url, options),
    gapMs = 0,
  }) {
    const server = await world.server((socket) => socket.write(answer));
    const dispatcher = world.agent(agent);
    let result;
    for (let sent = 0; sent < 12; sent++) {
      result = await send(server.url, { dispatcher }, world);
      await delay(gapMs);
    }
    return server.connections.length === 1
      ? result
      : { error: new Error('more than one connection') };
  }
  return { fails: () => run(before), remedied: (blanks) => run(after(blanks)) };
};
const hinted = (seconds) => ({
  answer: reply('', { headers: `keep-alive: timeout=${seconds}\r\n` }),
});
const noReuse = { code: 'no_reuse' };

const reuse = [
  proof(
    'share-agent',
    'an Agent for each request',
    noReuse,
    inARow(
      { send: (url, _options, world) => world.send(url, { dispatcher: world.agent() }) },
      () => ({}),
    ),
  ),
  proof(
    'keep-alive-at-server',
    'a hint of one second',
    noReuse,
    inARow(hinted(1), ({ seconds }) => hinted(Number(seconds) + 1)),
  ),
  proof(
    'stop-asking-to-close',
    'pipelining: 0',
    noReuse,
    inARow({ agent: { pipelining: 0 } }, () => ({})),
  ),
  proof(
    'raise-keep-alive-timeout',
    'requests that are further apart than it',
    { ...noReuse, alone: true, only: isRequest },
    inARow({ agent: { keepAliveTimeout: 5 }, gapMs: 40 }, ({ ms }) => ({
      agent: { keepAliveTimeout: Number(ms) },
      gapMs: 40,
    })),
  ),
  proof(
    'read-body-to-end',
    'bodies that are cancelled',
    { ...noReuse, only: dialsOnDemand },
    inARow(
      {
        answer: reply(LARGE),
        gapMs: 20,
        send: (url, options, world) =>
          world.open(url, options).then((response) => response.cancel()),
      },
      () => ({ answer: reply(LARGE) }),
    ),
  ),
];

testProofs(module, [...races, ...held, ...reuse], { stallThresholdMs: STALL_MS });
