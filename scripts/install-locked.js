'use strict';
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

/** Copies a folder with a lock file and installs it there, unless that lock is installed already. */
function installLocked(from, to) {
  const lock = fs.readFileSync(path.join(from, 'package-lock.json'), 'utf8');
  const stamp = path.join(to, 'node_modules/.installed-lock');
  if (fs.existsSync(stamp) && fs.readFileSync(stamp, 'utf8') === lock) return;
  fs.cpSync(from, to, { recursive: true });
  const quiet = ['--no-audit', '--no-fund', '--loglevel=error'];
  execFileSync('npm', ['ci', '--ignore-scripts', '--no-bin-links', ...quiet], {
    cwd: to,
    stdio: 'inherit',
  });
  fs.writeFileSync(stamp, lock);
}

module.exports = { installLocked };
