'use strict';
// Runs the suite on every Node, undici and SDK that go together.
//   node scripts/matrix.js [pattern for the cells' names] [test files]
// Each cell is a copy of the package under .matrix/, where Node's own resolution finds the cell's
// undici first, then its SDK, then the repository's other tools.
const { execFileSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { testFiles } = require('../test/support/test-files');

const root = path.join(__dirname, '..');
const work = path.join(root, '.matrix');
const COPIED = [
  'package.json',
  'README.md',
  'common',
  'dist',
  'docs',
  'examples',
  'scripts',
  'test',
];
/** These, and the situations with built-in `fetch`, run once for each Node and SDK. */
const FREE_OF_NPM_UNDICI = /\/(preload|cli|docs)\/|prometheus|arbitrary-bytes/;
const [pattern = '', ...namedFiles] = process.argv.slice(2);

/** undici 8 and SDK 3 need Node 22. */
const cells = [20, 22, 24, 26]
  .flatMap((node) => [2, 3].flatMap((sdk) => [5, 6, 7, 8].map((undici) => ({ node, sdk, undici }))))
  .filter(({ node, sdk, undici }) => node >= 22 || (sdk === 2 && undici < 8))
  .map((cell) => ({ ...cell, name: `node${cell.node}-sdk${cell.sdk}-undici${cell.undici}` }))
  .filter(({ name }) => new RegExp(pattern).test(name));

function install(name) {
  const [from, to] = [path.join(root, 'test/matrix', name), path.join(work, name)];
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

function run({ name, node, sdk, undici }) {
  const runtimes = path.join(work, 'runtimes/node_modules');
  const folder = path.join(work, `sdk${sdk}`, name);
  fs.rmSync(folder, { recursive: true, force: true });
  for (const entry of COPIED)
    fs.cpSync(path.join(root, entry), path.join(folder, entry), { recursive: true });
  const modules = path.join(folder, 'node_modules');
  fs.cpSync(path.join(runtimes, `undici${undici}`), path.join(modules, 'undici'), {
    recursive: true,
  });
  fs.symlinkSync(path.join(runtimes, '@fastify'), path.join(modules, '@fastify'));

  const whole = undici === 7;
  const files = testFiles().filter((file) => whole || !FREE_OF_NPM_UNDICI.test(file));
  const env = { ...process.env, TEST_NPM_UNDICI_ONLY: whole ? '' : '1' };
  const started = Date.now();
  const { status, stdout, stderr } = spawnSync(
    path.join(runtimes, `node${node}/bin/node`),
    ['scripts/run-tests.js', ...(namedFiles.length > 0 ? namedFiles : files)],
    { cwd: folder, env, encoding: 'utf8', maxBuffer: 2 ** 28, timeout: 15 * 60_000 },
  );
  const count = (word) => Number(new RegExp(`^ℹ ${word} (\\d+)`, 'm').exec(stdout)?.[1] ?? 0);
  const passed = status === 0 && count('pass') > 0;
  const seconds = Math.round((Date.now() - started) / 1000);
  console.log(
    `${passed ? 'ok  ' : 'FAIL'} ${name}: ${count('pass')} of ${count('tests')} passed, ${count('skipped')} skipped, ${seconds} s`,
  );
  if (passed) fs.rmSync(folder, { recursive: true });
  else console.log(stdout.slice(Math.max(0, stdout.indexOf('failing tests:'))), stderr);
  return passed;
}

if (process.platform !== 'linux' || process.arch !== 'x64') {
  throw new Error('The matrix takes its Node binaries from npm, for Linux on x64 only.');
}
if (cells.length === 0) throw new Error(`No cell's name matches ${pattern}.`);
execFileSync(process.execPath, ['scripts/build.js'], { cwd: root, stdio: 'inherit' });
install('runtimes');
install('sdk3');
const failed = cells.filter((cell) => !run(cell));
console.log(`${cells.length - failed.length} of ${cells.length} cells passed`);
process.exitCode = failed.length === 0 ? 0 : 1;
