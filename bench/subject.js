'use strict';
// One process under measurement. It runs a slice of requests for each message from run.js.
const { setImmediate: nextTurn, setTimeout: delay } = require('node:timers/promises');
const { PeriodicExportingMetricReader } = require('@opentelemetry/sdk-metrics');
const { NodeSDK } = require('@opentelemetry/sdk-node');
const { sink } = require('./sink');

const [variant, scenario, sampling, url] = process.argv.slice(2);
const REPLAYS_PER_TURN = 250;

const INSTRUMENTATIONS = {
  none: () => [],
  official: () => [new (require('@opentelemetry/instrumentation-undici').UndiciInstrumentation)()],
  conntrace: () => [
    new (require('undici-conntrace').UndiciConnectionInstrumentation)({ enabled: true }),
  ],
};

let exported = 0;
process.env.OTEL_TRACES_SAMPLER =
  sampling === 'sampled' ? 'parentbased_always_on' : 'parentbased_always_off';
process.env.OTEL_LOGS_EXPORTER = 'none';
const sdk = new NodeSDK({
  autoDetectResources: false,
  traceExporter: sink((spans) => (exported += spans.length)),
  metricReaders: [new PeriodicExportingMetricReader({ exporter: sink() })],
  instrumentations: INSTRUMENTATIONS[variant](),
});
sdk.start();

/** The turn lets undici free the connection, so that the next request finds it warm. */
const inTurn = (send) => async (count) => {
  for (let sent = 0; sent < count; sent++) await send().then(() => nextTurn());
};

const SCENARIOS = {
  async replay() {
    const replay = await require('./replay').replayer(url);
    return async (count) => {
      for (let sent = 1; sent <= count; sent++) {
        replay();
        if (sent % REPLAYS_PER_TURN === 0) await nextTurn();
      }
    };
  },
  fetch: () => inTurn(async () => (await fetch(url)).text()),
  request() {
    const { request } = require('undici');
    return inTurn(async () => (await request(url)).body.text());
  },
  pool() {
    const { origin, pathname, search } = new URL(url);
    const pool = new (require('undici').Pool)(origin, { connections: 8, keepAliveTimeout: 60_000 });
    return (count) => {
      let left = count;
      const caller = async () => {
        while (left-- > 0)
          await (await pool.request({ method: 'GET', path: pathname + search })).body.text();
      };
      return Promise.all(Array.from({ length: 64 }, caller));
    };
  },
  download: () => inTurn(async () => (await fetch(url)).body.pipeTo(new WritableStream())),
  /** Its count is of milliseconds in which nothing happens. */
  backlog() {
    const { origin, pathname } = new URL(url);
    const pool = new (require('undici').Pool)(origin, { connections: 8 });
    for (let sent = 0; sent < 20_000; sent++) void pool.request({ method: 'GET', path: pathname });
    return delay;
  },
};

const ready = Promise.resolve(SCENARIOS[scenario]());
process.on('message', async (count) => {
  if (count === 0) {
    await sdk.shutdown();
    return process.send(exported, () => process.exit());
  }
  const run = await ready;
  const before = process.cpuUsage();
  await run(count);
  const { user, system } = process.cpuUsage(before);
  process.send(user + system);
});
process.on('disconnect', () => process.exit());
