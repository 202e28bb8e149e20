'use strict';
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { describe, test } = require('node:test');
const { setTimeout: delay } = require('node:timers/promises');
const { rawServer } = require('../../common/loopback');
const { ON, ROOT, receiver, runNode, startNode } = require('../support/child');
const { tempFolder } = require('../../common/temp-folder');

const PRELOAD = ['--require', 'undici-conntrace/register'];
const REPORT = 'OTEL_NODE_UNDICI_CONNTRACE_REPORT';
const app = (steps, env, preload = PRELOAD) =>
  startNode([...preload, 'test/fixtures/app.js', ...steps.split(' ')], { env: { ...ON, ...env } });
const clientSpans = ({ spans }) => spans.filter(({ name }) => name === 'GET');
const TABLE = /by origin +requests +failed +connections +reuse/;

describe('the preload', { concurrency: 2 }, () => {
  test('with the flag off it loads nothing more', async () => {
    const list = ['-p', 'Object.keys(require.cache).map((file) => path.basename(file)).join()'];
    for (const env of [
      {},
      { OTEL_NODE_UNDICI_CONNTRACE: 'off' },
      { ...ON, OTEL_SDK_DISABLED: 'true' },
    ]) {
      const { stdout, stderr } = await runNode([...PRELOAD, ...list], { env });
      assert.deepEqual([stdout, stderr], ['register.js,flag.js\n', '']);
    }
  });

  test('it starts an SDK, flushes at the end, and keeps the exit code', async (t) => {
    const collector = await receiver(t);
    const { code, stderr } = await app('span exitCode', collector.env, [
      '--import',
      'undici-conntrace/register',
    ]).done;
    assert.deepEqual([code, stderr], [3, '']);
    const [request, ...more] = clientSpans(collector);
    assert.deepEqual(
      [request.parentSpanId, more],
      [collector.spans.find(({ name }) => name === 'work').spanId, []],
    );
    assert.ok(collector.metrics.some(({ name }) => name === 'undici.connection.uses'));
  });

  test("it joins the application's SDK", async (t) => {
    const collector = await receiver(t);
    const { stderr } = await app('startSdk fetch stopSdk', {
      ...collector.env,
      OTEL_LOG_LEVEL: 'error',
    }).done;
    assert.deepEqual([stderr, clientSpans(collector).length], ['', 1]);
    assert.ok(collector.metrics.some(({ name }) => name === 'undici.connection.uses'));
  });

  const AUTO = ['--require', '@opentelemetry/auto-instrumentations-node/register'];
  for (const [order, preloads] of Object.entries({
    before: [...PRELOAD, ...AUTO],
    after: [...AUTO, ...PRELOAD],
  })) {
    test(`it joins auto-instrumentation's preload, ${order} it`, async (t) => {
      const collector = await receiver(t);
      const { stderr } = await app(
        'fetch',
        { ...collector.env, OTEL_NODE_ENABLED_INSTRUMENTATIONS: 'undici' },
        preloads,
      ).done;
      const [request, ...more] = clientSpans(collector);
      assert.deepEqual(
        [stderr, request.scope, more],
        ['', '@opentelemetry/instrumentation-undici', []],
      );
      assert.equal(
        collector.spans.find(({ name }) => name === 'undici.acquire').parentSpanId,
        request.spanId,
      );
    });
  }

  test('SIGTERM flushes, and then still kills', async (t) => {
    const collector = await receiver(t);
    const child = app('fetch hang', collector.env);
    await child.printed(/ready/);
    child.kill();
    assert.deepEqual([(await child.done).signal, clientSpans(collector).length], ['SIGTERM', 1]);
  });

  test("SIGTERM flushes, and leaves the end to the application's handler", async (t) => {
    const collector = await receiver(t);
    const child = app('handleSignal fetch hang', {
      ...collector.env,
      OTEL_BSP_SCHEDULE_DELAY: '600000',
    });
    await child.printed(/ready/);
    child.kill();
    while (
      clientSpans(collector).length === 0 &&
      child.exitCode === null &&
      child.signalCode === null
    )
      await delay(10);
    child.stdin.end();
    assert.equal((await child.done).code, 7);
  });

  test('requests made after SIGTERM are flushed at the end', async (t) => {
    const collector = await receiver(t);
    const child = app('fetch drainOnSignal', collector.env);
    await child.printed(/done/);
    child.kill();
    assert.deepEqual([(await child.done).code, clientSpans(collector).length], [0, 2]);
  });

  test('a handler that defers to other listeners still ends the process', async () => {
    const child = app('politeSignal hang');
    await child.printed(/ready/);
    child.kill();
    assert.equal((await child.done).signal, 'SIGTERM');
  });

  test('a collector that never answers changes neither output nor exit code', async (t) => {
    const silent = await rawServer(() => {});
    t.after(silent.close);
    const env = {
      OTEL_EXPORTER_OTLP_ENDPOINT: silent.url,
      OTEL_EXPORTER_OTLP_TIMEOUT: '600000',
      OTEL_BSP_EXPORT_TIMEOUT: '600000',
    };
    assert.deepEqual(await app('fetch exitCode', env).done, {
      code: 3,
      signal: null,
      stdout: 'done\n',
      stderr: '',
    });
  });

  test('without sdk-node, one line says what to install and the application runs', async () => {
    const folder = tempFolder();
    for (const entry of ['dist', 'package.json'])
      fs.cpSync(path.join(ROOT, entry), path.join(folder, entry), { recursive: true });
    fs.mkdirSync(path.join(folder, 'node_modules/@opentelemetry'), { recursive: true });
    for (const name of ['api', 'instrumentation', 'semantic-conventions'].map(
      (each) => `@opentelemetry/${each}`,
    )) {
      const installed = require.resolve
        .paths(name)
        .map((each) => path.join(each, name))
        .find(fs.existsSync);
      fs.symlinkSync(installed, path.join(folder, 'node_modules', name));
    }
    const { stdout, stderr } = await app('fetch', { OTEL_TRACES_EXPORTER: 'console' }, [
      '--require',
      path.join(folder, 'dist/register.js'),
    ]).done;
    assert.deepEqual(
      [stdout, stderr],
      ['done\n', 'undici-conntrace: to export, run: npm install @opentelemetry/sdk-node\n'],
    );
  });
});

describe('the report', { concurrency: 2 }, () => {
  test('it fits 80 columns on stderr, keeps secrets out, and survives process.exit', async () => {
    const { code, stdout, stderr } = await app('fetch secrets exit').done;
    assert.deepEqual([code, stdout], [4, '']);
    assert.match(
      stderr,
      /^GET http:\/\/127\.0\.0\.1:\d+\/ +200 OK +[\d.]+ m?s\n {2}\[.{20}\] tcp [\d.]+ .*wait [^]*? {2}new {2}127\.0\.0\.1:\d+ -> 127\.0\.0\.1:\d+\n/,
    );
    assert.match(stderr, /trailing_bytes\n {2}unsolicited_data: /);
    assert.match(
      stderr,
      /:\d+ +1 +0 +1 +0%\n( {2}close reasons.*\n)? {2}peek failures {2}trailing_bytes 1/,
    );
    assert.match(stderr, /^([ -~]{0,80}\n)+$/);
    assert.doesNotMatch(stderr, /s3cr3t/);
  });

  test("a peer's escapes are printed as text", async () => {
    const { stderr } = await app('escapes').done;
    assert.match(stderr, /^([ -~]{0,80}\n)+$/);
    assert.match(stderr, /200 \\ufffd2J/);
    assert.match(stderr, /bytes: \\x1b\]0;owned\\x07/);
    assert.match(stderr, /CN=evil\\x1b/);
  });

  test('colour is for terminals, and NO_COLOR wins', async () => {
    const coloured = async (env) => (await app('fetch', env).done).stderr.includes('\x1b[');
    assert.deepEqual(
      [await coloured({ FORCE_COLOR: '1' }), await coloured({ FORCE_COLOR: '1', NO_COLOR: '1' })],
      [true, false],
    );
  });

  test(`${REPORT} chooses how much`, async () => {
    const printed = async (value) => (await app('fetch', { [REPORT]: value }).done).stderr;
    assert.equal(await printed('off'), '');
    assert.match(await printed('summary'), /^\nundici-conntrace: by origin/);
    assert.match(
      await printed('all'),
      new RegExp(`^undici-conntrace: ${REPORT} takes requests, faults, summary, off.*\nGET`),
    );
  });

  test('Ctrl-C prints what hangs, and the table', async () => {
    const child = app('hang');
    await child.printed(/ready/);
    child.kill('SIGINT');
    const { signal, stderr } = await child.done;
    assert.equal(signal, 'SIGINT');
    assert.match(stderr, /\/hangs +unfinished/);
    assert.match(stderr, TABLE);
  });

  test('a closed pipe does not end the application', async () => {
    const child = app('wait fetch fetch');
    child.stderr.destroy().on('close', () => child.stdin.end());
    const { code, stdout } = await child.done;
    assert.deepEqual([code, stdout], [0, 'done\n']);
  });
});
