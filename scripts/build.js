'use strict';
const { spawnSync } = require('node:child_process');
const { chmodSync, rmSync } = require('node:fs');
const path = require('node:path');

const root = path.join(__dirname, '..');
// tsc leaves the output of deleted sources behind, and npm would pack it.
rmSync(path.join(root, 'dist'), { recursive: true, force: true });
const tsc = require.resolve('typescript/bin/tsc');
process.exitCode = spawnSync(process.execPath, [tsc], { cwd: root, stdio: 'inherit' }).status ?? 1;
// npm does this when it installs the package, but not for a clone or a linked folder.
if (process.exitCode === 0) chmodSync(path.join(root, 'dist/cli.js'), 0o755);
