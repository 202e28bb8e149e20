'use strict';
// A POST to a server that is not up yet. Only the dial is repeated, so the body is sent once.
const { Agent, request } = require('undici');
const { retryingConnector } = require('undici-conntrace/connectors');
const { rawServer, reply } = require('../common/loopback');

async function main() {
  // Finds a free port, and leaves it closed for now.
  const { port, url, close } = await rawServer(() => {});
  close();

  let starting;
  const connect = retryingConnector({
    totalTimeoutMs: 10_000,
    intervalMs: 50,
    onAttempt({ attempt, error }) {
      console.log(`attempt ${attempt}: ${error?.code ?? 'connected'}`);
      if (attempt === 2) starting = rawServer((socket) => socket.write(reply('stored')), { port });
    },
  });
  const dispatcher = new Agent({ connect });
  const { body } = await request(url, { method: 'POST', body: 'order', dispatcher });
  console.log(await body.text());
  (await starting).close();
}

main();
