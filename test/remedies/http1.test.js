'use strict';
// The remedies for a response that is late, cut short or malformed.
const { reply } = require('../../common/loopback');
const { proof, testProofs } = require('../support/proofs');

/** undici's timers tick about twice a second, so a pause must be well over a second to be noticed. */
const PAUSE_MS = 2500;

const slowServer = (option, sentAtOnce) => async (world) => {
  const server = await world.server((socket) => {
    socket.write(reply().slice(0, sentAtOnce));
    setTimeout(() => socket.write(reply().slice(sentAtOnce)), PAUSE_MS).unref();
  });
  const send = (limit) => world.send(server.url, { dispatcher: world.agent({ [option]: limit }) });
  return { fails: () => send(50), remedied: () => send(20_000) };
};

testProofs(module, [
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
]);
