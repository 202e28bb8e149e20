'use strict';
// No remedy goes out without a proof in this folder, or a reason why it can have none.
const assert = require('node:assert/strict');
const { readdirSync } = require('node:fs');
const path = require('node:path');
const { test } = require('node:test');
const { REMEDIES } = require('../support/proofs');

const entries = readdirSync(__dirname)
  .filter((name) => name.endsWith('.test.js') && name !== path.basename(__filename))
  .flatMap((name) => require(`./${name}`));
const namesIn = (some) => new Set(some.flatMap((entry) => entry.remedies));

test('every remedy has a proof or a reason, and each of those has a remedy', () => {
  assert.deepEqual([...namesIn(entries)].sort(), [...REMEDIES.keys()].sort());
});

test('a remedy that has a proof is not listed as unprovable', () => {
  const proven = namesIn(entries.filter((entry) => entry.arrange));
  const excused = namesIn(entries.filter((entry) => entry.reason));
  assert.deepEqual(
    [...excused].filter((name) => proven.has(name)),
    [],
  );
});
