'use strict';
// The command line: what it means, and what is said about a bad one.
const assert = require('node:assert/strict');
const path = require('node:path');
const { test } = require('node:test');
const { parseArguments, UsageError } = require('../../dist/command/arguments');
const { version } = require('../../package.json');
const { ROOT, runNode, startProgram } = require('../support/child');

const ADDRESS = 'http://127.0.0.1/';

test("all that follows a command's name is that command's", () => {
  const task = (detail, command, ...args) => ({ kind: 'command', detail, command, args });
  for (const [line, expected] of [
    ['node --help --report x', task(undefined, 'node', '--help', '--report', 'x')],
    ['--report faults npm run dev -- -v', task('faults', 'npm', 'run', 'dev', '--', '-v')],
    ['--report=summary -- --odd', task('summary', '--odd')],
    [`node app.js ${ADDRESS}`, task(undefined, 'node', 'app.js', ADDRESS)],
  ]) {
    assert.deepEqual(parseArguments(line.split(' ')), expected);
  }
});

test("a URL's options stand on either side of it", () => {
  const { url, headers, ...rest } = parseArguments([
    ...['--header', 'A: 1', '--repeat=3', ADDRESS],
    ...['--header', 'B:x: y', '--pause', '0', '--timeout', '50'],
  ]);
  assert.deepEqual(
    [url.href, Object.fromEntries(headers), rest],
    [
      ADDRESS,
      { a: '1', b: 'x: y' },
      { kind: 'url', detail: 'requests', repeat: 3, pauseMs: 0, timeoutMs: 50 },
    ],
  );
});

test('a bad argument is named, and a secret in it is not repeated', () => {
  for (const [args, message] of [
    [[], /give a command/],
    [['--'], /give a command/],
    [['--verbose', 'node'], /unknown option --verbose/],
    [['--report'], /--report needs a value/],
    [['--help=yes'], /--help takes no value/],
    [['--report', 'all', 'node'], /--report takes requests, faults, summary, but is "all"/],
    [['--repeat', '2', 'example.test'], /--repeat is for a URL/],
    [[ADDRESS, '--repeat', '0'], /--repeat takes a whole number from 1/],
    [[ADDRESS, '--pause', '-1'], /--pause takes a whole number from 0/],
    [[ADDRESS, '--timeout', '5s'], /--timeout takes/],
    [[ADDRESS, '--timeout', '9999999999'], /--timeout takes/],
    [[ADDRESS, '--header', 'A: 1', '--header', 's3cr3t'], /--header number 2 /],
    [[ADDRESS, '--header', 'A: s3cr3t\r\nB: 2'], /--header number 1 /],
    [[ADDRESS, ADDRESS], /give one URL/],
    [['ftp://127.0.0.1/'], /must start with http/],
    [['http://[s3cr3t'], /not valid/],
    [['http://me:s3cr3t@127.0.0.1/'], /credentials/],
  ]) {
    assert.throws(
      () => parseArguments(args),
      (error) =>
        error instanceof UsageError && message.test(error.message) && !/s3cr3t/.test(error.message),
      args.join(' '),
    );
  }
});

test('a bad argument exits with 2, and is printed as text', async () => {
  const { code, stdout, stderr } = await runNode(['dist/cli.js', '--\x1b[2J']);
  assert.deepEqual(
    [code, stdout, stderr],
    [2, '', 'undici-conntrace: unknown option --\\x1b[2J.\nSee undici-conntrace --help.\n'],
  );
});

test('the built file runs by itself, and has --version and --help', async () => {
  const cli = path.join(ROOT, 'dist/cli.js');
  assert.equal((await startProgram(cli, ['--version']).done).stdout, `${version}\n`);
  const { code, stdout } = await runNode([cli, '--help']);
  assert.equal(code, 0);
  assert.match(stdout, /^(.{0,80}\n)+$/);
  assert.match(stdout, /Usage:/);
});
