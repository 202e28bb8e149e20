'use strict';
// The command's second form, which calls a URL.
const assert = require('node:assert/strict');
const { describe, test } = require('node:test');
const { rawServer, reply } = require('../../common/loopback');
const { startNode } = require('../support/child');

async function call(t, onRequest, ...options) {
  const server = await rawServer(onRequest);
  t.after(server.close);
  return { child: startNode(['dist/cli.js', `${server.url}/?sig=s3cr3t`, ...options]) };
}

const run = async (...args) => (await call(...args)).child.done;

describe('undici-conntrace <url>', { concurrency: 2 }, () => {
  test('it sends the headers, reuses the connection, and exits 0 whatever the status', async (t) => {
    const heads = [];
    const answer = (socket, _number, head) => {
      heads.push(head);
      socket.write(reply('body', { status: '503 Busy' }));
    };
    const { code, stdout, stderr } = await run(
      t,
      answer,
      '--repeat',
      '3',
      '--header',
      'Key: s3cr3t',
    );
    assert.deepEqual([code, stdout, stderr.match(/503 Busy/g).length], [0, '', 3]);
    assert.deepEqual(
      heads.map((head) => /^key: s3cr3t\r$/im.test(head)),
      [true, true, true],
    );
    assert.match(stderr, /by origin[^]*:\d+ +3 +0 +1 +67%/);
    assert.doesNotMatch(stderr, /s3cr3t/);
  });

  test('a failure in one body exits 1, and the calls go on after the pause', async (t) => {
    const times = [];
    const answer = (socket) => {
      if (times.push(performance.now()) === 1) socket.end(reply('body').slice(0, -2));
      else socket.write(reply());
    };
    const { code, stderr } = await run(t, answer, '--repeat=2', '--pause=300');
    assert.equal(code, 1);
    assert.match(stderr, /200 failed[^]*200 OK/);
    assert.doesNotMatch(stderr, /undici-conntrace: fetch failed/);
    assert.ok(times[1] - times[0] > 290);
  });

  test('--timeout ends a call that gets no answer', async (t) => {
    const { code, stderr } = await run(t, () => {}, '--timeout', '200');
    assert.equal(code, 1);
    assert.match(stderr, /TimeoutError/);
  });

  test('a failure that only fetch knows of is printed', async (t) => {
    const answer = (socket) =>
      socket.write(reply('plain', { headers: 'content-encoding: gzip\r\n' }));
    const { code, stderr } = await run(t, answer);
    assert.equal(code, 1);
    assert.match(stderr, /Z_DATA_ERROR/);
  });

  test('Ctrl-C prints the call that hangs', async (t) => {
    const { child } = await call(t, () => child.kill('SIGINT'));
    const { signal, stderr } = await child.done;
    assert.equal(signal, 'SIGINT');
    assert.match(stderr, /unfinished[^]*by origin/);
  });
});
