'use strict';
// Runs the install lines of the docs, outside the repository so that no other package can be found.
const assert = require('node:assert/strict');
const { execFile, execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { test } = require('node:test');
const { promisify } = require('node:util');
const { tempFolder } = require('../../common/temp-folder');
const { ON } = require('../support/child');
const { TARBALL, backend, installed, section } = require('./support/stack');

const YARN = [process.execPath, installed('@yarnpkg/cli-dist/bin/yarn.js')];
const MANAGERS = {
  npm: { command: ['npm'], node: [process.execPath] },
  pnpm: { command: [installed('@pnpm/exe.linux-x64/pnpm')], node: [process.execPath] },
  yarn: { command: YARN, node: [...YARN, 'node'] },
};
const APP = `
  const { UndiciConnectionInstrumentation } = require('undici-conntrace');
  console.log(new UndiciConnectionInstrumentation().isEnabled());
  fetch(process.env.API_URL + '/broken').catch(() => {});`;

// Yarn does not read npm's settings.
const registry = new URL(String(execFileSync('npm', ['config', 'get', 'registry'])).trim());
const SETTINGS = {
  npm_config_update_notifier: 'false',
  npm_config_audit: 'false',
  pnpm_config_update_notifier: 'false',
  YARN_ENABLE_TELEMETRY: 'false',
  YARN_NPM_REGISTRY_SERVER: registry.href.replace(/\/$/, ''),
  YARN_UNSAFE_HTTP_WHITELIST: registry.hostname,
};

for (const [name, { command, node }] of Object.entries(MANAGERS)) {
  test(`installed with ${name}, the class and the preload work`, async (t) => {
    const cwd = tempFolder();
    fs.copyFileSync(TARBALL, path.join(cwd, 'undici-conntrace.tgz'));
    fs.writeFileSync(path.join(cwd, 'package.json'), '{ "name": "app" }');
    fs.writeFileSync(path.join(cwd, 'app.js'), APP);
    const inherited = Object.entries(process.env).filter(
      ([key]) => !/^(OTEL_|NODE_TEST)/.test(key),
    );
    const env = { ...Object.fromEntries(inherited), ...SETTINGS };
    const run = ([file, ...args], more) =>
      promisify(execFile)(file, args, { cwd, env: { ...env, ...more }, timeout: 180_000 }).catch(
        (error) => assert.fail(error.message + error.stdout),
      );

    const [, line] = new RegExp(`^${name} (\\w+ \\S+\\.tgz.*)`, 'm').exec(section('Installing'));
    await run([...command, ...line.split(' ')]);
    const { stdout, stderr } = await run(
      [...node, '--import', 'undici-conntrace/register', 'app.js'],
      { ...ON, API_URL: (await backend(t)).url },
    );
    assert.equal(stdout, 'true\n');
    assert.match(stderr, /closed_without_response/);
  });
}
