'use strict';
const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');

let root;

/** A new, empty folder. All are removed at exit, when no server or child writes to them any more. */
function tempFolder() {
  if (root === undefined) {
    root = mkdtempSync(path.join(tmpdir(), 'conntrace-'));
    process.once('exit', () => rmSync(root, { recursive: true, force: true }));
  }
  return mkdtempSync(root + path.sep);
}

const tempPath = (name) => path.join(tempFolder(), name);

module.exports = { tempFolder, tempPath };
