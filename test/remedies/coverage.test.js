'use strict';
// No remedy goes out without a proof in this folder, or a reason why it can have none.
const assert = require('node:assert/strict');
const { readdirSync, readFileSync } = require('node:fs');
const path = require('node:path');
const { test } = require('node:test');
const { REMEDIES, diagnoseFiles } = require('../support/proofs');

const entries = readdirSync(__dirname)
  .filter((name) => name.endsWith('.test.js') && name !== path.basename(__filename))
  .flatMap((name) => require(`./${name}`));
const namesIn = (some) => new Set(some.flatMap((entry) => entry.remedies));

test('every remedy has a proof or a reason, and each of those has a remedy', () => {
  const covered = namesIn(entries);
  const unproven = [...REMEDIES.keys()].filter((name) => !covered.has(name));
  const unknown = [...covered].filter((name) => !REMEDIES.has(name));
  assert.deepEqual({ unproven, unknown }, { unproven: [], unknown: [] });
});

test('a remedy that has a proof is not listed as unprovable', () => {
  const proven = namesIn(entries.filter((entry) => entry.arrange));
  const excused = namesIn(entries.filter((entry) => entry.reason));
  assert.deepEqual(
    [...excused].filter((name) => proven.has(name)),
    [],
  );
});

const VERBS =
  'add|ask|avoid|cap|change|check|close|correct|create|disable|enable|fix|give|have|import|increase|keep|leave|look|lower|make|move|pass|put|raise|read|reduce|remove|renew|retry|send|set|share|start|trust|try|turn|update|upgrade|use';
const CAPITALISED = VERBS.replace(/\b\w/g, (letter) => letter.toUpperCase());
/** A sentence that opens with an order, or that gives one after "If ...,". */
const ORDER = new RegExp(
  `(?:['"\`]|[.:;] )(?:(?:${CAPITALISED})|(?:If|To) [^.]*, (?:${VERBS})) .*`,
  'g',
);
const COMMENT = /\/\*[^]*?\*\/|^\s*\/\/.*/gm;
const DECLARATION = /\.remedy\)\('[\w-]+', (['"]).*\1\)/g;
const ordersIn = (source) =>
  source.replace(COMMENT, '').replace(DECLARATION, '').match(ORDER) ?? [];

test('no advice is written as plain text, where no proof would be demanded of it', () => {
  assert.equal(
    ordersIn("`It failed. Raise the limit.`\n'If it is slow, set a timeout.'").length,
    2,
  );
  assert.deepEqual(
    diagnoseFiles.flatMap((file) => ordersIn(readFileSync(file, 'utf8'))),
    [],
  );
});
