'use strict';
// Which addresses served a response, and why a request failed. No SDK and no flag.
const { diagnosisOf, traceConnections } = require('undici-conntrace');
const { rawServer, reply } = require('../common/loopback');

async function main() {
  const server = await rawServer((socket, _number, head) =>
    head.startsWith('GET /crash') ? socket.destroy() : socket.write(reply('hello')),
  );

  const { result, requests } = await traceConnections(() => fetch(server.url));
  const { local, remote, reused } = requests[0].connection;
  console.log(`${await result.text()} from ${remote.address}:${remote.port}`);
  console.log(`local port ${local.port}, reused ${reused}, tcp ${requests[0].timings.tcpMs} ms`);

  await traceConnections(() => fetch(`${server.url}/crash`)).catch((error) => {
    const { code, message } = diagnosisOf(error);
    console.log(`${error.message}\n${code}: ${message}`);
  });
  server.close();
}

main();
