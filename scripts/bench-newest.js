'use strict';
// Runs the benchmark on the newest Node, SDK and undici of the matrix, with the same arguments.
const { spawnSync } = require('node:child_process');
const { buildAndInstall, prepareCell } = require('./cell');

buildAndInstall();
const { folder, nodePath } = prepareCell({ name: 'bench', node: 26, sdk: 3, undici: 8 });
const args = ['bench/run.js', ...process.argv.slice(2)];
process.exitCode = spawnSync(nodePath, args, { cwd: folder, stdio: 'inherit' }).status ?? 1;
