'use strict';
// Runs each trial of soak-trials.js in a process of its own, with the terminal report on as well.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const path = require('node:path');
const { startServer } = require('./server');

const TRIALS = ['mixed', 'sharedHandler', 'concurrent', 'longLived', 'crawler', 'collectorDown'];
const TRIAL_LIMIT_MS = 15 * 60_000;

async function main() {
  const server = await startServer();
  const env = { PATH: process.env.PATH, OTEL_NODE_UNDICI_CONNTRACE: 'true' };
  const flags = ['--expose-gc', '--require', require.resolve('undici-conntrace/register')];
  for (const trial of TRIALS.filter((name) => new RegExp(process.argv[2] ?? '').test(name))) {
    const child = spawn(
      process.execPath,
      [...flags, path.join(__dirname, 'soak-trials.js'), trial, server.port],
      {
        env,
        stdio: ['ignore', 'inherit', 'ignore'],
        timeout: TRIAL_LIMIT_MS,
      },
    );
    const [code] = await once(child, 'exit');
    console.log(`${code === 0 ? 'ok' : 'FAILED'}: ${trial}\n`);
    if (code !== 0) process.exitCode = 1;
  }
  server.stop();
}

main();
