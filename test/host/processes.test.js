'use strict';
// Runs each program under the preload with the flag off and on. The two must not differ.
const assert = require('node:assert/strict');
const { describe, test } = require('node:test');
const { rawServer } = require('../../common/loopback');
const { ON, PRELOAD, receiver, runNode, signalWhenReady, startApp } = require('../support/child');

const OFF = { OTEL_NODE_UNDICI_CONNTRACE: 'false' };
const IMPORT = ['--import', 'undici-conntrace/register'];

/** Asserts that both runs give the same result, and that it has what is expected. */
async function assertSame(run, expected) {
  const [off, on] = await Promise.all([OFF, ON].map(run));
  assert.deepEqual(on, off);
  assert.deepEqual(off, { ...off, ...expected });
}

const ending = ({ code, signal, stdout }) => ({ code, signal, stdout });

/** An exporter that would wait for minutes, and a collector that lets it. */
async function silentCollector(t, onExport = () => {}) {
  const silent = await rawServer(onExport);
  t.after(silent.close);
  return {
    OTEL_EXPORTER_OTLP_ENDPOINT: silent.url,
    OTEL_EXPORTER_OTLP_TIMEOUT: '600000',
    OTEL_BSP_EXPORT_TIMEOUT: '600000',
    OTEL_BSP_SCHEDULE_DELAY: '600000',
  };
}

const BEFORE_EXIT = 'done\nbeforeExit 1 3\nbeforeExit 2 3\nexit 3\n';

/** The steps, the signal to send, what is expected, and whether to run it with an exporter too. */
const ENDINGS = {
  'process.exit': ['fetch exit', undefined, { code: 4 }],
  'an uncaught failure': ['crash', undefined, { code: 1 }],
  'an unhandled rejection': [
    'strayRejection',
    undefined,
    { stdout: 'done\nunhandled: fetch failed\n' },
  ],
  'beforeExit listeners': ['beforeExit fetch exitCode', undefined, { stdout: BEFORE_EXIT }, true],
  'a worker thread': ['worker exitCode', undefined, { code: 3 }],
  'a signal to itself': ['fetch killSelf exit', undefined, { signal: 'SIGTERM' }],
  'a signal event that it emits itself': ['fetch emitSignal', undefined, { code: 0 }],
  'SIGINT in blocking work, before any request': ['block', 'SIGINT', { signal: 'SIGINT' }],
  'a handler that defers to others': ['politeSignal hang', 'SIGTERM', { signal: 'SIGTERM' }],
  'a handler that goes first': ['fetch prependSignal idle', 'SIGTERM', { code: 8 }],
  'a handler that throws': [
    'throwOnSignal fetch idle',
    'SIGTERM',
    { stdout: 'ready\nuncaughtException\n' },
    true,
  ],
};

describe('the process ends in the same way', { concurrency: 2 }, () => {
  for (const [name, [steps, signal, expected, exporting]] of Object.entries(ENDINGS)) {
    const run = (env) => {
      const child = startApp(steps, env);
      return (signal ? signalWhenReady(child, signal) : child.done).then(ending);
    };
    test(name, () => assertSame(run, expected));
    if (!exporting) continue;
    test(`${name}, with an exporter`, async (t) => {
      const { env } = await receiver(t);
      await assertSame((flag) => run({ ...env, ...flag }), expected);
    });
  }

  // The signal waits for the event loop here, so the program gets to print its last line.
  for (const [signal, exporting] of [
    ['SIGINT', false],
    ['SIGTERM', true],
  ]) {
    test(`${signal} in blocking work that ends the program, after a request`, async (t) => {
      const child = startApp('fetch block', exporting ? (await receiver(t)).env : {});
      assert.equal((await signalWhenReady(child, signal)).signal, signal);
    });
  }

  test('process.exit during the flush for a signal', async (t) => {
    const child = startApp(
      'fetch ready wait exit',
      await silentCollector(t, () => child.stdin.end()),
    );
    await child.printed(/ready/);
    child.kill('SIGTERM');
    assert.equal((await child.done).signal, 'SIGTERM');
  });

  test('an unsettled top-level await, with a collector that never answers', async (t) => {
    const env = await silentCollector(t);
    const args = [...IMPORT, 'test/fixtures/app.mjs', 'fetch'];
    await assertSame((flag) => runNode(args, { env: { ...env, ...flag } }), { code: 13 });
  });

  test('a collector that never answers over gRPC', async (t) => {
    const env = { ...(await silentCollector(t)), OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc' };
    const { code, stderr } = await startApp('fetch exitCode', env).done;
    assert.deepEqual([code, stderr], [3, '']);
  });

  test('beforeExit listeners, with a collector that is down', async (t) => {
    const env = await silentCollector(t);
    const down = await rawServer((socket) => socket.resetAndDestroy());
    t.after(down.close);
    env.OTEL_EXPORTER_OTLP_METRICS_ENDPOINT = down.url;
    const run = (flag) => startApp('beforeExit exitCode', { ...env, ...flag }).done;
    await assertSame(run, { code: 3, stdout: BEFORE_EXIT, stderr: '' });
  });
});

describe('other instrumentations make the same spans', () => {
  const AUTO = '@opentelemetry/auto-instrumentations-node/register';
  const OWN_SDK = 'startSdk httpGet fetch stopSdk';
  const inCode = ({ url }) => ({
    APP_COLLECTOR: url,
    OTEL_METRICS_EXPORTER: 'none',
    OTEL_LOGS_EXPORTER: 'none',
    OTEL_NODE_UNDICI_CONNTRACE_REPORT: 'off',
  });
  for (const [name, [preloads, steps, settings = ({ env }) => env]] of Object.entries({
    "the application's SDK, set up in code": [IMPORT, OWN_SDK, inCode],
    "the application's SDK, set up by variables": [PRELOAD, OWN_SDK],
    'auto-instrumentation after the preload': [[...PRELOAD, '--import', AUTO], 'httpGet fetch'],
    'auto-instrumentation before the preload': [['--require', AUTO, ...IMPORT], 'httpGet fetch'],
  })) {
    test(name, async (t) => {
      const run = async (flag) => {
        const collector = await receiver(t);
        const env = { ...settings(collector), ...flag, OTEL_NODE_ENABLED_INSTRUMENTATIONS: 'http' };
        const { code, stderr } = await startApp(steps, env, preloads).done;
        const others = collector.spans.filter(({ scope }) => scope !== 'undici-conntrace');
        return { code, stderr, spans: others.map(({ kind, name }) => `${kind} ${name}`).sort() };
      };
      await assertSame(run, { code: 0, spans: ['2 GET', '3 GET'] });
    });
  }
});

test('the same objects are collected', async (t) => {
  const { env } = await receiver(t);
  const args = ['--expose-gc', ...PRELOAD, 'test/fixtures/dropped.js'];
  const report = { OTEL_NODE_UNDICI_CONNTRACE_REPORT: 'summary' };
  const [off, on] = await Promise.all(
    [OFF, ON].map((flag) => runNode(args, { env: { ...env, ...report, ...flag } })),
  );
  assert.match(off.stdout, /^(.*: collected\n){4}$/);
  assert.deepEqual(ending(on), ending(off));
});
