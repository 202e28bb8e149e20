'use strict';
const assert = require('node:assert/strict');
const { setTimeout: delay } = require('node:timers/promises');
const { metrics, trace } = require('@opentelemetry/api');
const { OTLPMetricExporter } = require('@opentelemetry/exporter-metrics-otlp-http');
const { OTLPTraceExporter } = require('@opentelemetry/exporter-trace-otlp-http');
const { PeriodicExportingMetricReader } = require('@opentelemetry/sdk-metrics');
const { NodeSDK } = require('@opentelemetry/sdk-node');
const undici = require('undici');
const { traceConnections, UndiciConnectionInstrumentation } = require('undici-conntrace');
const { memoryConnector } = require('../common/loopback');
const { plainHandler } = require('../common/handlers');
const { sink } = require('./sink');

const [trial, port] = process.argv.slice(2);
const url = `http://127.0.0.1:${port}`;
/** The server holds this port on 127.0.0.1 alone. */
const refusing = `http://127.0.0.3:${port}`;
const GROWTH_LIMIT_MB = 5;

let latestMetrics = [];

function startSdk({ options, traceExporter = sink(), metricExporter } = {}) {
  const exporter =
    metricExporter ??
    sink(({ scopeMetrics }) => (latestMetrics = scopeMetrics.flatMap((scope) => scope.metrics)));
  process.env.OTEL_LOGS_EXPORTER = 'none';
  new NodeSDK({
    traceExporter,
    metricReaders: [new PeriodicExportingMetricReader({ exporter, exportIntervalMillis: 1000 })],
    instrumentations: [new UndiciConnectionInstrumentation(options)],
  }).start();
}

async function total(name) {
  await metrics.getMeterProvider().forceFlush();
  const { dataPoints } = latestMetrics.find(({ descriptor }) => descriptor.name === name);
  return dataPoints.reduce((sum, { value }) => sum + (value.count ?? value), 0);
}

/** Waits out undici's own coarse timers, which hold on to what has closed. */
async function heapMb() {
  await delay(1500);
  await trace.getTracerProvider().getDelegate().forceFlush();
  for (let pass = 0; pass < 4; pass++) await delay(50).then(() => global.gc());
  return process.memoryUsage().heapUsed / 2 ** 20;
}

async function run(from, to, send, concurrency = 16) {
  let next = from;
  const worker = async () => {
    while (next < to) await send(next++);
  };
  await Promise.all(Array.from({ length: concurrency }, worker));
}

async function assertSteady(what, first, last, send, concurrency) {
  await run(0, first, send, concurrency);
  const before = await heapMb();
  await run(first, last, send, concurrency);
  const after = await heapMb();
  console.log(
    `heap ${before.toFixed(1)} MB after ${first} ${what}, ${after.toFixed(1)} MB after ${last}`,
  );
  assert.ok(after - before < GROWTH_LIMIT_MB);
  assert.deepEqual(
    [await total('http.client.request.duration'), await total('http.client.active_requests')],
    [last, 0],
  );
}

const get = async (target, options) => (await undici.request(target, options)).body.text();

const TRIALS = {
  async mixed() {
    startSdk();
    const small = new undici.Agent({ connections: 2 });
    const { cache, redirect, retry } = undici.interceptors;
    const composed = small.compose(retry(), redirect({ maxRedirections: 2 }), cache());
    const KINDS = [
      () => get(`${url}/close`),
      () => assert.rejects(get(refusing)),
      () => assert.rejects(get(`${url}/reset`)),
      async () => (await fetch(`${url}/unfinished`)).body.cancel(),
      () => traceConnections(() => get(url), { onClose() {} }),
      () => assert.rejects(fetch('http://127.0.0.1:6000')),
      () => assert.rejects(fetch(`${url}/silent`, { signal: AbortSignal.timeout(1) })),
      () => get(url, { dispatcher: composed }),
      ...Array(3).fill(async () => (await fetch(url)).text()),
      ...Array(6).fill(() => get(url, { dispatcher: small })),
      ...Array(3).fill((index) => get(`${url}/?index=${index}`)),
    ];
    await assertSteady('requests', 20_000, 200_000, (index) => KINDS[index % KINDS.length](index));
  },

  async sharedHandler() {
    startSdk();
    const pool = new undici.Pool(url, { connections: 2 });
    const waiting = [];
    const onEnd = () => waiting.shift()();
    const handler = plainHandler({ onComplete: onEnd, onError: onEnd });
    const send = (index) =>
      new Promise((resolve) => {
        waiting.push(resolve);
        pool.dispatch({ method: 'GET', path: index % 1000 === 999 ? '/reset' : '/' }, handler);
      });
    await assertSteady('requests with one handler', 15_000, 150_000, send, 50);
  },

  async concurrent() {
    startSdk();
    const dispatcher = new undici.Agent({ keepAliveTimeout: 60_000 });
    await run(0, 1000, () => get(`${url}/gather/1000`, { dispatcher }), 1000);
    const open = await total('http.client.open_connections');
    await dispatcher.close();
    await heapMb();
    const left = await total('http.client.open_connections');
    console.log(`${open} connections open at once, ${left} after the close`);
    assert.deepEqual([open, left, await total('undici.connection.closes')], [1000, 0, 1000]);
  },

  async longLived() {
    const past = [];
    startSdk({
      options: {
        requestHook: (span, request) => past.push(new WeakRef(span), new WeakRef(request)),
      },
    });
    const dispatcher = new undici.Client(url, { keepAliveMaxTimeout: 600_000 });
    await run(0, 1000, () => get(url, { dispatcher }), 4);
    await heapMb();
    const alive = past.filter((reference) => reference.deref()).length;
    console.log(
      `${alive} of ${past.length} spans and requests are still held, with the connection open`,
    );
    assert.deepEqual([alive, await total('http.client.open_connections')], [0, 1]);
  },

  async crawler() {
    startSdk();
    // No socket at all, so the made-up names go nowhere.
    await assertSteady('hosts', 10_000, 100_000, async (host) => {
      const dispatcher = new undici.Client(`http://host${host}.test`, { connect: memoryConnector });
      await get(`http://host${host}.test`, { dispatcher });
      await dispatcher.close();
    });
  },

  async collectorDown() {
    startSdk({
      traceExporter: new OTLPTraceExporter({ url: `${refusing}/v1/traces` }),
      metricExporter: new OTLPMetricExporter({ url: `${refusing}/v1/metrics` }),
    });
    let answered = 0;
    await run(0, 20_000, async () => {
      if ((await get(url)) === '{"ok":true}') answered++;
    });
    console.log(`${answered} of 20000 requests answered with the collector down`);
    assert.equal(answered, 20_000);
  },
};

// stderr has the report, and is not shown.
TRIALS[trial]().then(
  () => process.exit(0),
  (error) => process.exit(1, console.log(error)),
);
