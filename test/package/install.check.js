'use strict';
// Installs the package as a user would. It needs the registry, and the git route takes the last commit.
const assert = require('node:assert/strict');
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { before, test } = require('node:test');
const { pathToFileURL } = require('node:url');
const { devDependencies } = require('../../package.json');
const { ON, ROOT, receiver, runNode } = require('../support/child');
const { tempFolder } = require('../../common/temp-folder');

const work = tempFolder();
const COMPANY = [
  '@opentelemetry/sdk-node',
  '@opentelemetry/instrumentation-undici',
  '@types/node',
  'undici',
];
let tarball;

function run(cwd, command, ...args) {
  const { status, stdout, stderr } = spawnSync(command, args, {
    cwd,
    encoding: 'utf8',
    timeout: 600_000,
  });
  assert.equal(status, 0, `${command} ${args.join(' ')}\n${stdout}${stderr}`);
  return stdout;
}

const tool = (name) => path.join(ROOT, 'node_modules/.bin', name);

before(() => {
  run(ROOT, 'npm', 'pack', '--pack-destination', work);
  tarball = path.join(work, fs.readdirSync(work)[0]);
});

test('publint and arethetypeswrong are clean', () => {
  run(ROOT, tool('publint'), '--strict', tarball);
  run(ROOT, tool('attw'), tarball);
});

for (const [route, source] of Object.entries({
  tarball: () => tarball,
  git: () => `git+${pathToFileURL(ROOT)}`,
})) {
  test(`installed from ${route}, it runs by require and by import, and its types resolve`, async (t) => {
    const folder = path.join(work, route);
    fs.mkdirSync(folder);
    fs.writeFileSync(path.join(folder, 'package.json'), '{}');
    const company = COMPANY.map((name) => `${name}@${devDependencies[name]}`);
    run(folder, 'npm', 'install', '--no-audit', '--no-fund', source(), ...company);

    for (const example of ['sdk-setup.js', 'sdk-setup.mjs']) {
      fs.copyFileSync(path.join(ROOT, 'examples', example), path.join(folder, example));
      const collector = await receiver(t);
      const { code, stderr } = await runNode([example], {
        cwd: folder,
        env: { ...ON, ...collector.env },
      });
      assert.equal(code, 0, stderr);
      assert.ok(
        ['GET', 'undici.connect', 'undici.tcp'].every((name) => collector.names().includes(name)),
      );
    }
    const consumers = ['consumer.cts', 'consumer.mts'];
    for (const name of consumers)
      fs.copyFileSync(path.join(__dirname, 'consumer.ts'), path.join(folder, name));
    run(
      folder,
      tool('tsc'),
      '--noEmit',
      '--strict',
      '--skipLibCheck',
      '--module',
      'node16',
      '--types',
      'node',
      ...consumers,
    );
  });
}
