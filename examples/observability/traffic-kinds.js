'use strict';
// One host name for each kind of traffic, so that each has its own row on the dashboard.
const { once } = require('node:events');
const { setTimeout: delay } = require('node:timers/promises');
const { trace } = require('@opentelemetry/api');
const { Agent, fetch } = require('undici');
const { makeCertificate } = require('../../common/certificate');
const { rawServer, reply, stubLookup } = require('../../common/loopback');

const write = (text) => (socket) => socket.write(text);
const after = (ms, act) => (socket) => setTimeout(act, ms, socket);
const thenLater = (act) => (socket) => socket.write(reply(), () => after(30, act)(socket));
const inTurn =
  (times) =>
  async ({ get }) => {
    for (let sent = 0; sent < times; sent++) await get();
  };
const untilClosed = async ({ get, closed }) => Promise.all([closed(), get()]);
const notFound = (name, _options, callback) =>
  callback(Object.assign(new Error(`getaddrinfo ENOTFOUND ${name}`), { code: 'ENOTFOUND' }));

/** `serve` answers, `play` asks (once, unless it says otherwise), and the rest are options. */
const KINDS = {
  healthy: { serve: after(5, write(reply())), play: inTurn(20), secure: true, trusted: true },
  'no-keep-alive': {
    serve: write(reply('ok', { headers: 'connection: close\r\n' })),
    play: inTurn(3),
  },
  stale: {
    serve: (socket, number) => (number === 1 ? socket.write(reply()) : socket.end()),
    play: inTurn(2),
  },
  crashing: { serve: (socket) => socket.resetAndDestroy() },
  truncating: { serve: (socket) => socket.end(reply('x'.repeat(100)).slice(0, -60)) },
  garbled: { serve: write('SSH-2.0\r\n') },
  silent: { serve() {}, agent: { headersTimeout: 100 } },
  'body-on-204': { serve: write('HTTP/1.1 204 No Content\r\n\r\n{}'), play: untilClosed },
  'idle-close': { serve: thenLater((socket) => socket.end()), play: untilClosed },
  'idle-408': {
    serve: thenLater(write(reply('', { status: '408 Request Timeout' }))),
    play: untilClosed,
  },
  unknown: { connect: { lookup: notFound } },
  // Nothing listens on this loopback address.
  refusing: { connect: { lookup: stubLookup(['127.0.0.3']) } },
  untrusted: { secure: true },
  'full-pool': {
    serve: after(900, write(reply())),
    agent: { connections: 2 },
    play: ({ get }) => Promise.all([get(), get(), get()]),
  },
  unread: {
    serve: write(reply('x'.repeat(1_000_000))),
    async play({ open, closed }) {
      const [done, response] = [closed(), await open()];
      await delay(1500);
      await Promise.all([done, response.body.cancel()]);
    },
  },
};

async function startKinds() {
  const certificate = await makeCertificate();
  const kinds = await Promise.all(
    Object.entries(KINDS).map(async ([name, kind]) => {
      const where = { name: `${name}.test`, certificate: kind.secure ? certificate : undefined };
      return { name, ...kind, ...(await rawServer(kind.serve ?? write(reply()), where)) };
    }),
  );
  const agents = new Map();

  function play({ name, url, server, agent, connect, trusted, play: ask = inTurn(1) }) {
    const trust = trusted && { ca: certificate.cert };
    if (!agents.has(name)) {
      const connectOptions = { lookup: stubLookup(undefined, 2), ...trust, ...connect };
      agents.set(name, new Agent({ keepAliveTimeout: 600_000, ...agent, connect: connectOptions }));
    }
    const open = () => fetch(url, { dispatcher: agents.get(name) });
    const get = () =>
      open()
        .then((response) => response.text())
        .catch(() => {})
        .then(() => delay(1));
    const closed = async () => {
      const [socket] = await once(server, 'connection');
      await new Promise((resolve) => socket.on('close', resolve));
    };
    return trace
      .getTracer('traffic')
      .startActiveSpan(name, (span) => ask({ open, get, closed }).finally(() => span.end()));
  }

  return {
    playRound: () => Promise.all(kinds.map(play)),
    close() {
      for (const agent of agents.values()) agent.destroy();
      for (const kind of kinds) kind.close();
    },
  };
}

module.exports = { startKinds };
