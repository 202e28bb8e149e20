'use strict';
// The server of the benchmark and the soak test, in a process of its own. It ends with its parent.
const { fork } = require('node:child_process');
const { once } = require('node:events');
const { createServer } = require('node:http');
const { pipeline, Readable } = require('node:stream');

const MEGABYTE = Buffer.alloc(1_000_000);

function serve() {
  const held = [];
  const server = createServer({ keepAliveTimeout: 600_000 }, (request, response) => {
    const [, route, argument] = request.url.split('/');
    if (route === 'reset') return request.socket.resetAndDestroy();
    if (route === 'silent') return;
    if (route === 'download')
      return pipeline(Readable.from(Array(Number(argument)).fill(MEGABYTE)), response, () => {});
    if (route === 'unfinished') return response.write('part');
    if (route === 'close') response.setHeader('connection', 'close');
    if (route !== 'gather')
      return response.setHeader('content-type', 'application/json').end('{"ok":true}');
    if (held.push(response) === Number(argument)) for (const each of held.splice(0)) each.end('ok');
  });
  server.listen({ host: '127.0.0.1', port: 0, backlog: 2048 }, () =>
    process.send(server.address().port),
  );
  process.on('disconnect', () => process.exit());
}

async function startServer() {
  const child = fork(__filename, { execArgv: [] });
  const [port] = await once(child, 'message');
  return { port, url: `http://127.0.0.1:${port}`, stop: () => child.disconnect() };
}

if (require.main === module) serve();
module.exports = { startServer };
