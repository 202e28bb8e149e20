'use strict';
// Loopback servers that can misbehave, and a stand-in for DNS.
const { once } = require('node:events');
const net = require('node:net');
const { Duplex } = require('node:stream');
const tls = require('node:tls');

/** A well-formed response. */
function reply(body = 'ok', { status = '200 OK', headers = '' } = {}) {
  return `HTTP/1.1 ${status}\r\ncontent-length: ${Buffer.byteLength(body)}\r\n${headers}\r\n${body}`;
}

/** A `lookup` that gives these addresses for every name, at once or after a delay. */
function stubLookup(addresses = ['127.0.0.1'], delayMs = 0) {
  const all = addresses.map((address) => ({ address, family: net.isIP(address) }));
  return (_name, options, callback) => {
    const answer = () =>
      options.all ? callback(null, all) : callback(null, all[0].address, all[0].family);
    if (delayMs > 0) setTimeout(answer, delayMs);
    else answer();
  };
}

/** Starts any server on loopback, and keeps its sockets so that `close` can end them. */
async function listen(server, { host = '127.0.0.1', port: wanted = 0, path, secure, name } = {}) {
  const sockets = new Set();
  server.on('connection', (socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
  });
  await once(server.listen(path ?? { host, port: wanted }), 'listening');
  const { port } = server.address();
  const hostname = name ?? (secure ? 'api.test' : net.isIPv6(host) ? `[${host}]` : host);
  return {
    server,
    port,
    url: path ? 'http://localhost' : `http${secure ? 's' : ''}://${hostname}:${port}`,
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}

/** Calls `onRequest(socket, number, head)` for each request head; `number` counts from 1. */
function readRequests(socket, onRequest) {
  let unread = '';
  let number = 0;
  socket.on('data', (chunk) => {
    unread += chunk.toString('latin1');
    for (let end = unread.indexOf('\r\n\r\n'); end >= 0; end = unread.indexOf('\r\n\r\n')) {
      const head = unread.slice(0, end + 2);
      unread = unread.slice(end + 4);
      if (/ HTTP\/1\.1\r\n/.test(head)) onRequest(socket, ++number, head);
    }
  });
}

/** A server that writes whatever `onRequest` tells it to. With `certificate`, it speaks TLS. */
function rawServer(onRequest, { certificate, onAccept, ...where } = {}) {
  const accept = (socket) => {
    socket.on('error', () => {}).setNoDelay(true);
    readRequests(socket, onRequest);
    onAccept?.(socket);
  };
  const server = certificate
    ? tls.createServer({ ...certificate, ALPNProtocols: ['http/1.1'] }, accept)
    : net.createServer(accept);
  return listen(server, { ...where, secure: Boolean(certificate) });
}

/** A connector that takes its time after the socket has opened, as one with a handshake does. */
function slowConnector(delayMs, onSocket = () => {}) {
  return ({ hostname, port }, callback) => {
    const socket = net.connect({ host: hostname, port }, async () => {
      await onSocket(socket);
      setTimeout(callback, delayMs, null, socket.off('error', callback));
    });
    socket.on('error', callback);
  };
}

/** A connector with no socket and no address: a stream that answers every write. */
function memoryConnector(_options, callback) {
  const write = (_chunk, _encoding, done) => done(void setImmediate(() => duplex.push(reply())));
  const duplex = new Duplex({ read() {}, write });
  setImmediate(callback, null, duplex);
}

module.exports = {
  listen,
  memoryConnector,
  rawServer,
  readRequests,
  reply,
  slowConnector,
  stubLookup,
};
