'use strict';
// Tests the packed package in real frameworks, tracers and package managers.
//   node scripts/stacks.js [pattern for the names of the files in test/stacks]
// They are installed under .stacks/, from the lock file in test/stacks, beside the unpacked tarball.
const { execFileSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { installLocked } = require('./install-locked');
const { tempFolder } = require('../common/temp-folder');
const { ROOT } = require('../test/support/child');
const { STACKS, TARBALL } = require('../test/stacks/support/stack');

const source = path.join(ROOT, 'test/stacks');
const pattern = new RegExp(process.argv[2] ?? '');
const files = fs
  .readdirSync(source)
  .filter((name) => name.endsWith('.check.js') && pattern.test(name))
  .map((name) => path.join(source, name));

function unpackPackage() {
  const packed = tempFolder();
  execFileSync('npm', ['pack', '--loglevel=error', '--pack-destination', packed], { cwd: ROOT });
  fs.copyFileSync(path.join(packed, fs.readdirSync(packed)[0]), TARBALL);
  const installed = path.join(STACKS, 'node_modules/undici-conntrace');
  fs.rmSync(installed, { recursive: true, force: true });
  fs.mkdirSync(installed);
  execFileSync('tar', ['-xzf', TARBALL, '-C', installed, '--strip-components=1']);
}

if (process.platform !== 'linux' || process.arch !== 'x64') {
  throw new Error('The stacks take Bun, Deno and pnpm from npm, for Linux on x64 only.');
}
if (files.length === 0) throw new Error(`No file's name matches ${pattern}.`);
installLocked(source, STACKS);
unpackPackage();
const flags = ['--test', '--test-reporter=spec', '--test-concurrency=2'];
const { status } = spawnSync(process.execPath, [...flags, ...files], { stdio: 'inherit' });
process.exitCode = status ?? 1;
