'use strict';
// A proof brings a failure about, applies the remedy that the message gives, and sees it succeed.
const assert = require('node:assert/strict');
const { execFile } = require('node:child_process');
const { readdirSync } = require('node:fs');
const path = require('node:path');
const { after, before, describe, test } = require('node:test');
const { inspect } = require('node:util');
const { diagnosisOf, traceConnections } = require('undici-conntrace');
const { REMEDIES } = require('../../dist/diagnose/remedy');
const { addObserver, removeObserver } = require('../../dist/observe');
const { clients } = require('./clients');
const { World } = require('./world');

const TEST_LIMIT_MS = 30_000;
const DIAGNOSE = path.join(__dirname, '../../dist/diagnose');

/** Every file of dist/diagnose/. Loading one declares its remedies. */
const diagnoseFiles = readdirSync(DIAGNOSE, { recursive: true })
  .filter((file) => file.endsWith('.js'))
  .map((file) => path.join(DIAGNOSE, file));
for (const file of diagnoseFiles) require(file);

/** Matches a remedy in a message, with a group for each of its blanks. */
function patternOf(remedy) {
  assert.ok(REMEDIES.has(remedy), `no remedy is named ${remedy}`);
  const literal = REMEDIES.get(remedy).replace(/[.*+?^$()|[\]\\]/g, '\\$&');
  return new RegExp(`${literal.replace(/\{(\w+)\}/g, '(?<$1>.+?)')}(?= |$)`);
}

/**
 * `arrange(world)` returns two functions. `fails()` makes the failing request, and
 * `remedied(blanks)` applies the remedy with the figures that the message gave and tries again.
 * Each returns what `world.send` does; a child process's result has `diagnosis` in place of `error`.
 *
 * `remedy` is a name, or several. The options are the diagnosis's `code`, a `message` that it
 * matches and one that it does `not`, `only(client)`, and `alone` for a proof that blocks the event
 * loop, measures it, or changes the process.
 */
function proof(remedy, name, options, arrange) {
  return { remedies: [remedy].flat(), name, ...options, arrange };
}

/** For a remedy that cannot be applied on loopback. */
function unprovable(remedy, reason) {
  return { remedies: [remedy], reason };
}

/** A request in a process of its own, with these variables and this limit on open files. */
function sendInChild(url, { situation = 'plain', env, files = 1024 } = {}) {
  const node = [process.execPath, '--no-warnings', path.join(__dirname, '../fixtures/remedied.js')];
  const args = ['-c', `ulimit -n ${files} && exec "$@"`, 'sh', ...node, url, situation];
  const options = { env: { ...env }, timeout: TEST_LIMIT_MS, killSignal: 'SIGKILL' };
  return new Promise((resolve) =>
    execFile('/bin/sh', args, options, (error, stdout) =>
      resolve(stdout ? JSON.parse(stdout) : { error }),
    ),
  );
}

async function observe(action) {
  const warnings = [];
  const onPeekFailure = ({ diagnosis }) => warnings.push(diagnosis);
  const { result, requests } = await traceConnections(action, { onPeekFailure });
  warnings.push(...requests.flatMap((request) => request.warnings));
  const failure = result?.diagnosis ?? diagnosisOf(result?.error) ?? requests.at(-1)?.diagnosis;
  return { result, warnings, failure };
}

async function prove({ remedies, code, message, not, arrange }, world) {
  const { fails, remedied } = await arrange(world);
  const first = await observe(fails);
  const hasCode = (each) => [code].flat().includes(each?.code);
  const diagnosis = [first.failure, ...first.warnings].find(hasCode);
  assert.ok(diagnosis, `no ${code} in ${inspect(first, { depth: 3 })}`);
  if (message) assert.match(diagnosis.message, message);
  if (not) assert.doesNotMatch(diagnosis.message, not);
  const blanks = {};
  for (const pattern of remedies.map(patternOf)) {
    assert.match(diagnosis.message, pattern);
    Object.assign(blanks, pattern.exec(diagnosis.message).groups);
  }

  const second = await observe(() => remedied(blanks));
  assert.ifError(second.result.error);
  assert.equal(second.result.status, 200, second.failure?.message);
  assert.ok(!second.warnings.some(hasCode), `${code} came again`);
}

/** Runs a file's proofs with each client. The coverage test loads the file for the list alone. */
function testProofs(file, proofs, { stallThresholdMs } = {}) {
  file.exports = proofs;
  if (require.main !== file) return;
  const observer = { stallThresholdMs, onRequest() {} };
  before(() => addObserver(observer));
  after(() => removeObserver(observer));
  const run = (each) => {
    for (const client of clients.filter((one) => each.only?.(one) !== false)) {
      const name = `${each.remedies.join(', ')}: ${each.name} (${client.name})`;
      test(name, { timeout: TEST_LIMIT_MS }, (t) => {
        const world = new World(client);
        t.after(() => world.close());
        return prove(each, world);
      });
    }
  };
  const runnable = proofs.filter((each) => each.arrange !== undefined);
  describe('side by side', { concurrency: 16 }, () =>
    runnable.filter((each) => !each.alone).forEach(run),
  );
  describe('one at a time', () => runnable.filter((each) => each.alone).forEach(run));
}

module.exports = { REMEDIES, diagnoseFiles, proof, sendInChild, testProofs, unprovable };
