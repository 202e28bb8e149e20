'use strict';
// What a situation runs in. It knows nothing of the plugin, and logs all that an application or a
// server can see, so that runs with and without the plugin can be compared.
const { once } = require('node:events');
const http2 = require('node:http2');
const net = require('node:net');
const { setImmediate: nextTurn, setTimeout: delay } = require('node:timers/promises');
const { Worker } = require('node:worker_threads');
const { trace } = require('@opentelemetry/api');
const { makeCertificate } = require('../../common/certificate');
const { listen, rawServer, reply, stubLookup } = require('../../common/loopback');

/** Linux routes all of 127/8 to loopback, and no test listens here. */
const REFUSING = '127.0.0.3';
const SILENT = '127.0.0.2';
const NEVER_ACCEPTS = `
  const { parentPort } = require('node:worker_threads');
  const server = require('node:net').createServer().listen({ host: '${SILENT}', port: 0, backlog: 1 }, () => {
    parentPort.postMessage(server.address().port);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60000);
  });`;

let certificate;

/** Resolves on the event alone; `events.once` would reject on an error. */
const when = (emitter, event) => new Promise((resolve) => emitter.once(event, resolve));

/** By then, this process has read what it wrote to itself. */
const afterPoll = () => nextTurn().then(() => nextTurn());

/** Blocks the event loop. */
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

/** A deadline that passes when the test says so, with the reason that `AbortSignal.timeout` gives. */
function deadline() {
  const controller = new AbortController();
  const reason = new DOMException('The operation was aborted due to timeout', 'TimeoutError');
  return { signal: controller.signal, pass: () => controller.abort(reason) };
}

function describe(error) {
  const chain = [];
  for (let link = error; link !== undefined && chain.length < 4; link = link?.cause) {
    chain.push(`${link?.name} ${link?.code} ${link?.message ?? link}`);
  }
  return chain;
}

class World {
  results = [];
  servers = [];
  #cleanups = [];

  constructor(client) {
    this.client = client;
  }

  defer(cleanup) {
    this.#cleanups.push(cleanup);
  }

  async close() {
    for (const cleanup of this.#cleanups.splice(0).reverse()) await cleanup();
  }

  async certificate() {
    return (this.trusted = await (certificate ??= makeCertificate()));
  }

  /** `server.connections` has, for each, the socket, the bytes received and a promise of its close. */
  async server(
    onRequest = (socket) => socket.write(reply()),
    { secure, onAccept, ...options } = {},
  ) {
    const connections = [];
    const server = await rawServer(onRequest, {
      certificate: secure ? await this.certificate() : undefined,
      ...options,
      onAccept: (socket) => {
        const entry = {
          socket,
          port: socket.remotePort,
          received: '',
          closed: when(socket, 'close'),
        };
        socket.prependListener('data', (chunk) => (entry.received += chunk.toString('latin1')));
        connections.push(entry);
        onAccept?.(socket);
      },
    });
    // A TLS socket cannot send a reset, but the socket beneath it can.
    const beneath = new Map();
    server.server.on('connection', (socket) => beneath.set(socket.remotePort, socket));
    server.reset = ({ remotePort }) =>
      // Node takes a reset for a FIN if it finds it together with unread bytes.
      afterPoll().then(() => beneath.get(remotePort)?.resetAndDestroy());
    return this.#keep(server, connections);
  }

  async http2Server(onStream, { secure = true, ...options } = {}) {
    const server = secure
      ? http2.createSecureServer({ ...(await this.certificate()), ...options })
      : http2.createServer(options);
    const connections = [];
    server.on('session', (session) => {
      connections.push({ session, received: '', closed: when(session, 'close') });
      session.on('error', () => {});
    });
    server.on('stream', (stream, headers) =>
      onStream(
        stream.on('error', () => {}),
        headers,
      ),
    );
    return this.#keep(await listen(server, { secure }), connections);
  }

  /** A forward proxy for this world's own servers. `answer` replaces the tunnel. */
  proxy({ answer, secure } = {}) {
    return this.server(
      (socket, _number, head) => {
        if (answer !== undefined) return answer(socket);
        const [, method, port] = /^(\w+) \S*?:(\d+)/.exec(head);
        if (method !== 'CONNECT') return socket.write(reply());
        const upstream = net.connect(Number(port), '127.0.0.1', () => {
          socket.removeAllListeners('data').write('HTTP/1.1 200 Connection established\r\n\r\n');
          socket.pipe(upstream).pipe(socket);
        });
        upstream.on('error', () => {}).on('close', () => socket.destroy());
        socket.on('close', () => upstream.destroy());
      },
      { secure, name: 'proxy.test' },
    );
  }

  /** A port on which `REFUSING` refuses, because this world holds it on another address. */
  async closedPort() {
    return (await this.server()).port;
  }

  /** A port on `SILENT` whose backlog is full, so that it answers no SYN. */
  async silentPort() {
    const worker = new Worker(NEVER_ACCEPTS, { eval: true, execArgv: [] });
    this.defer(() => worker.terminate());
    const [port] = await once(worker, 'message');
    for (let filled = 0; filled < 2; filled++) {
      const socket = net.connect(port, SILENT).on('error', () => {});
      this.defer(() => socket.destroy());
      await once(socket, 'connect');
    }
    return port;
  }

  /** Options with which a dispatcher resolves names to loopback and trusts this world's servers. */
  connectOptions(more) {
    return { lookup: stubLookup(), ca: this.trusted?.cert, ...more };
  }

  own(dispatcher) {
    // After a GOAWAY, undici 5 never finishes this.
    this.defer(() => Promise.race([dispatcher.destroy().catch(() => {}), delay(250)]));
    return dispatcher;
  }

  agent({ connect, ...options } = {}) {
    return this.own(
      new this.client.Agent({
        // Long, so that a busy machine cannot close a connection that a test means to reuse.
        keepAliveTimeout: 60_000,
        ...options,
        connect: typeof connect === 'function' ? connect : this.connectOptions(connect),
      }),
    );
  }

  /** Resolves when the response's head has arrived. */
  open(url, options) {
    const dispatcher = options?.dispatcher ?? (this.defaultAgent ??= this.agent());
    return this.client.open(url, { ...options, dispatcher });
  }

  /** Runs any action that may fail, and logs its result. */
  async attempt(action) {
    const slot = this.results.push(undefined) - 1;
    let outcome;
    try {
      outcome = this.results[slot] = await action();
    } catch (error) {
      this.results[slot] = describe(error);
      outcome = { error };
    }
    // undici frees a connection one turn after its response.
    await afterPoll();
    return outcome;
  }

  /** A whole request: `{ status, body }` or `{ error }`. */
  send(url, options) {
    return this.attempt(async () => {
      const response = await this.open(url, options);
      return { status: response.status, body: await response.text() };
    });
  }

  under(name, action) {
    return trace.getTracer('test').startActiveSpan(name, { root: true }, async (span) => {
      try {
        return await action();
      } finally {
        span.end();
      }
    });
  }

  #keep(server, connections) {
    this.servers.push(Object.assign(server, { connections }));
    this.defer(() => server.close());
    return server;
  }
}

module.exports = { World, REFUSING, SILENT, afterPoll, block, deadline, when };
