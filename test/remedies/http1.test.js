'use strict';
// The remedies for an HTTP/1 response that is late, cut short, missing or malformed.
const { createServer } = require('node:http');
const { setTimeout: delay } = require('node:timers/promises');
const { reply, slowConnector } = require('../../common/loopback');
const { isNpm, isRequest, undici } = require('../support/clients');
const { httpsServer, serve, tlsAlert } = require('../support/peers');
const { proof, sendInChild, testProofs } = require('../support/proofs');
const { afterPoll } = require('../support/world');

/** undici's timers tick about twice a second, so a pause must be well over a second to be noticed. */
const PAUSE_MS = 2500;
const OK = 'HTTP/1.1 200 OK\r\n';
const CHUNKED = `${OK}transfer-encoding: chunked\r\n\r\n`;
const LARGE_HEADERS = reply('', { headers: `x: ${'x'.repeat(20_000)}\r\n` });
const MEGABYTE = 2 ** 20;

const slowServer = (option, sentAtOnce, onRequest) => async (world) => {
  const server = await world.server((socket) => {
    socket.write(reply().slice(0, sentAtOnce));
    setTimeout(() => socket.write(reply().slice(sentAtOnce)), PAUSE_MS).unref();
  });
  const limits = { agent: onRequest ? 20_000 : 50, request: onRequest ? 50 : undefined };
  const send = ({ agent, request }) =>
    world.send(server.url, { dispatcher: world.agent({ [option]: agent }), [option]: request });
  return {
    fails: () => send(limits),
    remedied: ({ where }) =>
      send({ ...limits, [where === 'on the Agent' ? 'agent' : 'request']: 20_000 }),
  };
};

/** The server does `wrong`, and once it is changed, `right(socket, blanks)`. */
const changedServer =
  (wrong, right = (socket) => socket.write(reply())) =>
  async (world) => {
    const send = async (act) => world.send((await world.server(act)).url);
    return {
      fails: () => send(wrong),
      remedied: (blanks) => send((socket) => right(socket, blanks)),
    };
  };
const writes = (bytes) => (socket) => socket.write(bytes);
const ends = (bytes) => (socket) => socket.end(bytes);

const timeouts = [
  proof(
    'raise-headers-timeout',
    "the request's own limit",
    { code: 'headers_timeout', only: isRequest },
    slowServer('headersTimeout', 0, true),
  ),
  proof(
    'raise-body-timeout',
    "the request's own limit",
    { code: 'body_timeout', only: isRequest },
    slowServer('bodyTimeout', -1, true),
  ),
  proof(
    'raise-headers-timeout',
    'a slow handler',
    { code: 'headers_timeout' },
    slowServer('headersTimeout', 0),
  ),
  proof(
    'raise-body-timeout',
    'a pause in the body',
    { code: 'body_timeout' },
    slowServer('bodyTimeout', -1),
  ),
];

const strict = (client) => client.atLeast(7);
const malformed = [
  ...[
    ['a short version', 'HTTP/1 200 OK\r\n\r\n', /status line is malformed/],
    [
      'bare line feeds',
      'HTTP/1.1 200 OK\ncontent-length: 0\n\n',
      /Line 1 of its head ends in a bare LF/,
    ],
    [
      'one bare line feed',
      `${OK}a: b\nc: d\r\n\r\n`,
      /Line 2 of its head, the a header, ends in a bare LF/,
    ],
    [
      'a control character',
      `${OK}a: b\r\nset-cookie: secret\x01\r\n\r\n`,
      /Line 3 .* set-cookie header, has a control/,
    ],
    ['a line without a colon', `${OK}secret\r\n\r\n`, /Line 2 of its head has no valid name/],
    ['a space in a name', `${OK}a b: secret\r\n\r\n`, /no valid name/, strict],
    ['a folded header', `${OK}a: b\r\n secret\r\n\r\n`, /Line 3 .* white space/, strict],
    ['two lengths', `${OK}content-length: 2\r\nContent-Length: 2\r\n\r\nok`, /Line 3 .* repeats/],
    [
      'a length and chunks',
      `${OK}content-length: 2\r\ntransfer-encoding: chunked\r\n\r\n0\r\n\r\n`,
      /beside a Transfer-Encoding/,
    ],
    ['a length that is no number', `${OK}content-length: undefined\r\n\r\n`, /not a number/],
    ['a wrong chunk size', `${CHUNKED}1\r\nokay\r\n0\r\n\r\n`, /chunks of its body/],
    ['an unasked 100', `HTTP/1.1 100 Continue\r\n\r\n${reply()}`, /100 Continue/],
  ].map(([name, bytes, message, only]) =>
    proof(
      'correct-response',
      name,
      { code: 'malformed_response', message, not: /port|secret/, only },
      changedServer(writes(bytes)),
    ),
  ),
  proof('raise-max-header-size', 'large headers', { code: 'malformed_response' }, async (world) => {
    const { url } = await world.server(writes(LARGE_HEADERS));
    const send = (maxHeaderSize) => world.send(url, { dispatcher: world.agent({ maxHeaderSize }) });
    return { fails: () => send(undefined), remedied: () => send(65_536) };
  }),
  proof(
    'raise-max-header-size',
    "by Node's flag",
    { code: 'malformed_response', only: (client) => !isNpm(client) },
    async (world) => {
      const { url } = await world.server(writes(LARGE_HEADERS));
      const env = { NODE_OPTIONS: '--max-http-header-size=65536' };
      return { fails: () => sendInChild(url), remedied: () => sendInChild(url, { env }) };
    },
  ),
  ...[
    ['SSH-2.0-OpenSSH_9\r\n', /is SSH/],
    ['220 mail ready\r\n', /is SMTP/],
    ['-ERR unknown command\r\n', /is Redis/],
  ].map(([bytes, message]) =>
    proof(
      'correct-port',
      message.source,
      { code: 'malformed_response', message },
      changedServer(writes(bytes)),
    ),
  ),
  proof(
    'use-h2c',
    'a gRPC port',
    { code: 'malformed_response', only: (client) => isNpm(client) && client.atLeast(7) },
    async (world) => {
      const { url } = await world.http2Server((stream) => stream.end(stream.respond()), {
        secure: false,
      });
      return {
        fails: () => world.send(url),
        remedied: () => world.send(url, { dispatcher: world.own(new undici.H2CClient(url)) }),
      };
    },
  ),
  ...[
    ['closed_without_response', () => {}],
    ['malformed_response', (socket) => socket.write(tlsAlert(70))],
  ].map(([code, onPlainText]) =>
    proof('use-https', `http to a TLS port (${code})`, { code }, async (world) => {
      const secure = await httpsServer(world);
      const plain = code === 'malformed_response' ? await world.server(onPlainText) : secure;
      return {
        fails: () => world.send(`http://api.test:${plain.port}`),
        remedied: () => world.send(secure.url),
      };
    }),
  ),
];

/** Sends an event, and the last one `gapMs` later. A timer like a proxy's cuts a silence of 1.5 s. */
function eventStream(socket, heartbeatMs) {
  const idle = setTimeout(() => socket.destroy(), 1500);
  const send = (text) => socket.write(text, () => idle.refresh());
  const heartbeat = heartbeatMs && setInterval(send, heartbeatMs, '1\r\n:\r\n');
  const last = setTimeout(() => socket.end('0\r\n\r\n'), 2200);
  socket.on('close', () => [idle, heartbeat, last].forEach(clearTimeout));
  send(`${CHUNKED}3\r\none\r\n`);
}

const upload = (before, makeBody) => async (world) => {
  let limit = MEGABYTE;
  const server = createServer((request, response) => {
    let received = 0;
    request.on(
      'data',
      (chunk) => (received += chunk.length) > limit && request.socket.resetAndDestroy(),
    );
    request.on('end', () => response.end()).on('error', () => {});
  });
  const { url } = await serve(world, server);
  if (before) await world.send(url);
  const send = () =>
    world.send(url, { method: 'POST', body: makeBody(Buffer.alloc(8 * MEGABYTE)) });
  return { fails: send, remedied: () => send((limit = Infinity)) };
};
async function* inPieces(bytes) {
  for (let at = 0; at < bytes.length; at += 65_536) yield bytes.subarray(at, at + 65_536);
}

const closes = [
  proof(
    'retry-if-safe',
    'a crash in the body',
    { code: 'truncated_response', message: /no idle timeout/, not: /heartbeat/, alone: true },
    changedServer(ends(`${CHUNKED}3\r\none\r\n`)),
  ),
  proof(
    'correct-content-length',
    'a length that is too large',
    { code: 'truncated_response', message: /after 2 of 9 bytes/ },
    changedServer(ends(`${OK}content-length: 9\r\n\r\nok`), ends(reply('ok'))),
  ),
  proof(
    'send-heartbeats',
    'an event stream behind an idle timeout',
    {
      code: 'truncated_response',
      message: /Nothing had arrived for [\d.]+ s/,
      not: /crash/,
      alone: true,
      only: (client) => !client.isFetch,
    },
    changedServer(
      (socket) => eventStream(socket),
      (socket, { ms }) => eventStream(socket, Number(ms)),
    ),
  ),
  proof(
    'raise-time-limit',
    'a proxy that waits for a second',
    {
      code: 'closed_without_response',
      message: /too late for a keep-alive race/,
      alone: true,
      only: (client) => !client.isFetch,
    },
    async (world) => {
      let limitMs = 1200;
      const { url } = await world.server((socket, _number, head) => {
        if (!head.includes('/slow')) return socket.write(reply());
        setTimeout(() => socket.end(limitMs < 1300 ? '' : reply()), Math.min(limitMs, 1300));
      });
      await world.send(url);
      const send = () => world.send(`${url}/slow`);
      return { fails: send, remedied: () => send((limitMs = 10_000)) };
    },
  ),
  proof(
    'read-promptly',
    'a server that drops a client which stops reading',
    {
      code: 'truncated_response',
      message: /left the body unread for/,
      not: /after the request was written|idle/,
      alone: true,
      only: (client) => !client.isFetch,
    },
    async (world) => {
      const { url } = await world.server((socket) => {
        const limit = setTimeout(() => socket.destroy(), 1000);
        socket.write(`${OK}content-length: ${16 * MEGABYTE}\r\n\r\n`);
        socket.write(Buffer.alloc(16 * MEGABYTE), () => clearTimeout(limit));
      });
      const send = (pauseMs) =>
        world.attempt(async () => {
          const response = await world.open(url);
          await delay(pauseMs).then(response.text);
          return { status: response.status };
        });
      return { fails: () => send(1500), remedied: () => send(0) };
    },
  ),
  ...[
    ['a buffer on a new connection', false, (bytes) => bytes],
    ['a buffer on a reused connection', true, (bytes) => bytes],
    ['a stream on a reused connection', true, inPieces],
  ].map(([name, before, makeBody]) =>
    proof(
      'raise-size-limit',
      name,
      {
        code: 'closed_without_response',
        message: /About \d{7} (of 8388608 )?bytes/,
        not: /keepAlive/,
        alone: true,
      },
      upload(before, makeBody),
    ),
  ),
];

/** The request itself succeeds, and the stray bytes cost it its connection. */
const stray =
  (wrong, right = reply(), method) =>
  async (world) => {
    async function send(bytes) {
      const result = await world.send((await world.server(writes(bytes))).url, { method });
      return afterPoll().then(() => result);
    }
    return { fails: () => send(wrong), remedied: () => send(right) };
  };

const unsolicited = [
  proof('answer-once', 'two responses', { code: 'unsolicited_data' }, stray(reply() + reply())),
  proof(
    'count-bytes',
    'a length in characters',
    { code: 'unsolicited_data' },
    stray(`${OK}content-length: 2\r\n\r\néé`, reply('éé')),
  ),
  proof(
    'send-no-body',
    'a body for HEAD',
    { code: 'unsolicited_data' },
    stray(reply(), reply().slice(0, -2), 'HEAD'),
  ),
  proof(
    'wait-for-request',
    'a server that speaks first',
    { code: 'redial_loop', only: (client) => isNpm(client) && client.atLeast(6) },
    async (world) => {
      let hasty = 8;
      const { url } = await world.server(undefined, {
        onAccept: (socket) => hasty-- > 0 && socket.write(reply()),
      });
      const send = () =>
        world.send(url, { dispatcher: world.agent({ connect: slowConnector(5, afterPoll) }) });
      return { fails: send, remedied: () => send((hasty = 0)) };
    },
  ),
];

testProofs(module, [...timeouts, ...malformed, ...closes, ...unsolicited]);
