'use strict';
// Installs the package as a user would. It needs the registry, and the git route takes the last commit.
const assert = require('node:assert/strict');
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { before, test } = require('node:test');
const { pathToFileURL } = require('node:url');
const { devDependencies } = require('../../package.json');
const { ON, ROOT, receiver, runNode, startProgram } = require('../support/child');
const { tempFolder } = require('../../common/temp-folder');

const work = tempFolder();
const COMPANY = [
  '@opentelemetry/sdk-node',
  '@opentelemetry/instrumentation-undici',
  '@types/node',
  'undici',
];
const STRICT = ['--strict', '--skipLibCheck', '--module', 'node16', '--types', 'node'];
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

    for (const example of ['sdk-setup.js', 'sdk-setup.mjs', 'sdk-setup.ts'])
      fs.copyFileSync(path.join(ROOT, 'examples', example), path.join(folder, example));
    run(folder, tool('tsc'), ...STRICT, '--outDir', 'compiled', 'sdk-setup.ts');
    for (const example of ['sdk-setup.js', 'sdk-setup.mjs', 'compiled/sdk-setup.js']) {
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
    run(folder, tool('tsc'), ...STRICT, '--noEmit', ...consumers);
  });
}

/** A folder, with spaces in its path, that holds an application and no packages. */
function plainApplication(name) {
  const folder = path.join(work, name);
  fs.mkdirSync(folder);
  fs.copyFileSync(path.join(ROOT, 'examples/plain-app.js'), path.join(folder, 'app.js'));
  const scripts = { start: 'node app.js', traced: 'undici-conntrace node app.js' };
  fs.writeFileSync(path.join(folder, 'package.json'), JSON.stringify({ scripts }));
  return folder;
}

const QUIET_NPM = { npm_config_update_notifier: 'false', npm_config_loglevel: 'error' };

/** npx installs into its cache, which gets a path with spaces too. */
function npx(cwd, args, env = {}) {
  const cache = path.join(work, env.npm_config_legacy_peer_deps ? 'no peers' : 'npm cache');
  return startProgram('npx', ['--yes', `--package=${tarball}`, 'undici-conntrace', ...args], {
    cwd,
    env: { ...QUIET_NPM, npm_config_cache: cache, ...env },
  }).done;
}

function assertOneReport({ code, stdout, stderr }) {
  assert.equal(code, 0, stderr);
  assert.match(stdout, /hello\nTypeError: fetch failed\n$/);
  assert.deepEqual(stderr.match(/200 OK|undici-conntrace: \w+ \w+/g), [
    '200 OK',
    'undici-conntrace: by origin',
  ]);
}

test('npx runs the command on an application that has nothing installed', async () => {
  const folder = plainApplication('an empty app');
  assertOneReport(await npx(folder, ['node', 'app.js']));
  assertOneReport(await npx(folder, ['npm', 'start']));
  assertOneReport(await npx(folder, ['node', 'app.js'], { npm_config_legacy_peer_deps: 'true' }));
  assert.deepEqual(fs.readdirSync(folder), ['app.js', 'package.json']);
});

test('under npx, the install hint leads to an export, through the copies in the application', async (t) => {
  const folder = plainApplication('an exporting app');
  const collector = await receiver(t);
  const { stderr } = await npx(folder, ['node', 'app.js'], collector.env);
  const [, hinted] = /to export, run: npm install (.*)/.exec(stderr);
  run(folder, 'npm', 'install', '--no-audit', '--no-fund', ...hinted.split(' '));
  assertOneReport(await npx(folder, ['node', 'app.js'], collector.env));
  assert.equal(collector.names().filter((name) => name === 'GET').length, 2);
});

test('once installed, the command runs in an npm script', async () => {
  const cwd = plainApplication('an installed app');
  run(cwd, 'npm', 'install', '--no-audit', '--no-fund', tarball);
  assertOneReport(await startProgram('npm', ['run', 'traced'], { cwd, env: QUIET_NPM }).done);
});
