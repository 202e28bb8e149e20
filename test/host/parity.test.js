'use strict';
const assert = require('node:assert/strict');
const { readFileSync } = require('node:fs');
const path = require('node:path');
const { describe, test } = require('node:test');
const { rawServer, reply } = require('../../common/loopback');
const { ON, ROOT, runNode } = require('../support/child');
const { testFiles } = require('../support/test-files');

const hasSituations = (file) =>
  /^testSituations\(/m.test(readFileSync(path.join(ROOT, file), 'utf8'));

describe(
  'with the plugin and without, results, errors, bytes and connections are the same',
  { concurrency: 2 },
  () => {
    for (const file of testFiles().filter(hasSituations)) {
      test(file, async () => {
        const runs = await Promise.all(
          ['on', 'off'].map((plugin) => runNode(['test/fixtures/parity.js', file, plugin])),
        );
        assert.deepEqual(
          runs.map(({ code, stderr }) => [code, stderr]),
          [
            [0, ''],
            [0, ''],
          ],
        );
        const [on, off] = runs.map(({ stdout }) => JSON.parse(stdout));
        assert.ok(Object.keys(off).length > 0);
        for (const name in off) assert.deepEqual({ name, ...on[name] }, { name, ...off[name] });
      });
    }
  },
);

test('the process ends in the same way, with a connection still open', async (t) => {
  let unfinished;
  const answer = reply('ok', { headers: 'keep-alive: timeout=600\r\n' });
  const server = await rawServer((socket, _number, head) => {
    if (head.startsWith('GET')) return (unfinished = socket).write(answer.slice(0, -1));
    socket.end(reply(''), () => socket.on('close', () => unfinished.write('k')));
  });
  t.after(server.close);
  const without = await runNode(['test/fixtures/exit.js', server.url]);
  assert.deepEqual(await runNode(['test/fixtures/exit.js', server.url], { env: ON }), without);
  assert.equal(without.code, 5);
});
