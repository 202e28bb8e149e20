'use strict';
// CPU for each request, with no instrumentation, the official one (twice, for the noise) and this.
//   node bench/run.js [pattern for the rows' names] [generations]
// Each generation starts one process for each, warms them up, and has them take turns in short
// slices, so that whatever the machine does meanwhile hits all alike. Figures are medians over
// the generations, since the JIT makes each process a little different.
const assert = require('node:assert/strict');
const { execFileSync, fork } = require('node:child_process');
const { hasSubscribers } = require('node:diagnostics_channel');
const { once } = require('node:events');
const { cpus } = require('node:os');
const path = require('node:path');
const tls = require('node:tls');
const { startServer } = require('./server');

const [pattern = '', generations = '5'] = process.argv.slice(2);
const VARIANTS = ['none', 'official', 'official', 'conntrace'];
const WARM = '/users?id=1';
const REPLAY = { scenario: 'replay', route: WARM, warmUp: 40_000, slice: 2500, slices: 24 };
// Long enough that one full collection more or less does not decide a process's figure.
const END_TO_END = { warmUp: 15_000, slice: 100, slices: 150 };
const DIALLING = { route: '/close', warmUp: 15_000, slice: 50, slices: 80, limit: 1.2 };
const ROWS = [
  { name: 'replay, sampled', ...REPLAY, limit: 1.25 },
  { name: 'replay, unsampled', ...REPLAY, sampling: 'unsampled', limit: 0.9 },
  { name: 'fetch, warm', scenario: 'fetch', route: WARM, ...END_TO_END, limit: 1.05 },
  { name: 'request, warm', scenario: 'request', route: WARM, ...END_TO_END },
  {
    name: 'request, 64 callers on 8 connections',
    scenario: 'pool',
    route: WARM,
    warmUp: 30_000,
    slice: 1000,
    slices: 40,
    limit: 1.25,
  },
  { name: 'fetch, new connection', scenario: 'fetch', ...DIALLING },
  { name: 'request, new connection', scenario: 'request', ...DIALLING },
  {
    name: 'fetch, 500 MB download',
    scenario: 'download',
    route: '/download/500',
    // The first few downloads take up to four times as long, while the JIT and the heap settle.
    warmUp: 6,
    slice: 1,
    slices: 6,
  },
];

const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

const startSubject = (...args) => fork(path.join(__dirname, 'subject.js'), args);
const wanted = (name) => new RegExp(pattern).test(name);

async function ask(child, count) {
  child.send(count);
  return (await once(child, 'message'))[0];
}

/** Microseconds for each request, for each variant. */
async function generation({ scenario, sampling = 'sampled', route, warmUp, slice, slices }, url) {
  const children = VARIANTS.map((variant) =>
    startSubject(variant, scenario, sampling, url + route),
  );
  await Promise.all(children.map((child) => ask(child, warmUp)));
  const spent = VARIANTS.map(() => 0);
  for (let round = 0; round < slices; round++) {
    // Shuffled, since a process runs faster after one that has warmed the caches with like code.
    const order = children
      .map((_, index) => ({ index, key: Math.random() }))
      .sort((a, b) => a.key - b.key);
    for (const { index } of order) spent[index] += await ask(children[index], slice);
  }
  for (const [index, child] of children.entries()) {
    const traces = sampling === 'sampled' && VARIANTS[index] !== 'none';
    const exported = await ask(child, 0);
    assert.ok(
      traces ? exported >= warmUp + slice * slices : exported === 0,
      `${VARIANTS[index]} exported ${exported} spans`,
    );
  }
  return spent.map((microseconds) => microseconds / (slice * slices));
}

/** The share of a core that each variant takes while 20,000 requests wait in a pool. */
async function backlog(url) {
  const variants = ['official', 'conntrace'];
  const children = variants.map((variant) =>
    startSubject(variant, 'backlog', 'sampled', `${url}/silent`),
  );
  await Promise.all(children.map((child) => ask(child, 3000)));
  async function share(windowMs) {
    const spent = await Promise.all(children.map((child) => ask(child, windowMs)));
    return variants
      .map((variant, at) => `${variant} ${(spent[at] / windowMs / 10).toFixed(2)}%`)
      .join(', ');
  }
  // The first window has the warnings, and the collections that V8 makes as a process falls idle.
  const text = `for 45 s, ${await share(45_000)}; for the next 20 s, ${await share(20_000)}`;
  for (const child of children) child.disconnect();
  return text;
}

/** Milliseconds from the start of a process that does nothing to its end. */
function startUp(url) {
  const preload = ['--require', require.resolve('undici-conntrace/register')];
  const on = { OTEL_NODE_UNDICI_CONNTRACE: 'true' };
  const setups = {
    'no preload': [[], {}],
    'flag off': [preload, {}],
    report: [preload, on],
    exporter: [preload, { ...on, OTEL_EXPORTER_OTLP_ENDPOINT: url }],
  };
  const time = (flags, env) => {
    const before = performance.now();
    execFileSync(process.execPath, [...flags, '-e', ''], { env, stdio: 'ignore' });
    return performance.now() - before;
  };
  return Object.entries(setups)
    .map(
      ([name, setup]) =>
        `${name} ${median(Array.from({ length: 11 }, () => time(...setup))).toFixed(0)} ms`,
    )
    .join(', ');
}

function leftWithFlagOff() {
  const { Client } = require('undici');
  const { UndiciConnectionInstrumentation } = require('undici-conntrace');
  const wrappable = () => [Client.prototype.dispatch, fetch, tls.TLSSocket.prototype.connect];
  const before = wrappable();
  process.env.OTEL_NODE_UNDICI_CONNTRACE = 'false';
  new UndiciConnectionInstrumentation().enable();
  const subscribers = ['undici:request:create', 'net.client.socket'].filter(hasSubscribers);
  return `${subscribers.length} subscribers, ${wrappable().filter((now, at) => now !== before[at]).length} wrappers`;
}

async function main() {
  const server = await startServer();
  console.log(
    `Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}. Microseconds of CPU for each request.`,
  );
  console.log(
    'Replay ratios are of what each adds to "none"; end-to-end ratios are of the whole.\n',
  );
  console.log(
    '| Setting | None | Official | This | This ÷ official (range) | Official ÷ official (range) | Limit |',
  );
  console.log('| --- | --- | --- | --- | --- | --- | --- |');
  for (const row of ROWS.filter(({ name }) => wanted(name))) {
    const runs = [];
    while (runs.length < Number(generations)) runs.push(await generation(row, server.url));
    const net = ([none, ...rest]) =>
      rest.map((cost) => cost - (row.scenario === 'replay' ? none : 0));
    const spread = (ratios) =>
      `${median(ratios).toFixed(3)} (${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)})`;
    const ratios = runs.map(net).map(([official, again, ours]) => ours / ((official + again) / 2));
    const noise = runs.map(net).map(([official, again]) => again / official);
    const costs = [0, 1, 3].map((index) => median(runs.map((run) => run[index])).toFixed(1));
    const verdict = row.limit
      ? `${row.limit.toFixed(2)}, ${median(ratios) <= row.limit ? 'met' : 'missed'}`
      : '';
    console.log(`| ${[row.name, ...costs, spread(ratios), spread(noise), verdict].join(' | ')} |`);
  }
  console.log();
  if (wanted('backlog'))
    console.log(`Share of a core with a backlog of 20,000: ${await backlog(server.url)}.`);
  if (wanted('start-up')) console.log(`Start-up: ${startUp(server.url)}.`);
  server.stop();
  console.log(`With the flag off: ${leftWithFlagOff()}.`);
}

main();
