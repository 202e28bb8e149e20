'use strict';
// HTTP to a child process over its stdin and stdout, with no port at all.
const { spawn } = require('node:child_process');
const { createServer } = require('node:http');
const { Duplex } = require('node:stream');
const { Client } = require('undici');
const { streamConnector } = require('undici-conntrace/connectors');

function serve() {
  const server = createServer((request, response) => response.end(`the child got ${request.url}`));
  server.emit('connection', Duplex.from({ readable: process.stdin, writable: process.stdout }));
}

async function ask() {
  const connect = streamConnector(() => {
    const child = spawn(process.execPath, [__filename, 'serve'], {
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    return { readable: child.stdout, writable: child.stdin };
  });
  const client = new Client('http://child', { connect });
  for (const path of ['/one', '/two']) {
    const { body } = await client.request({ method: 'GET', path });
    console.log(await body.text());
  }
  await client.close();
}

if (process.argv[2] === 'serve') serve();
else ask();
