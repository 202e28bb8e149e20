'use strict';
// Nothing is exported in proportion to a backlog or to unsampled traffic, whatever the clocks do.
const assert = require('node:assert/strict');
const timers = require('node:timers');
const { setTimeout: delay } = require('node:timers/promises');
const { context, trace, TraceFlags } = require('@opentelemetry/api');
const { reply } = require('../../common/loopback');
const { undici } = require('../support/clients');
const { traced } = require('../support/harness');
const { block } = require('../support/world');

const UNSAMPLED = { traceId: '1'.repeat(32), spanId: '2'.repeat(16), traceFlags: TraceFlags.NONE };
const unsampled = (action) =>
  context.with(trace.setSpanContext(context.active(), UNSAMPLED), action);

async function until(recorder, metric, total) {
  for (let turn = 0; (await recorder.metrics()).total(metric) < total; turn++) {
    assert.ok(turn < 1000, `${metric} did not reach ${total}`);
    await delay(10);
  }
}

for (const [name, answer, expected] of [
  ['connections leave no trace', reply('', { headers: 'connection: close\r\n' }), 0],
  ['faults leave a few', `${reply()}stray`, 10],
]) {
  traced(`under unsampled parents, ${name}`, {}, async (world, recorder) => {
    const { url } = await world.server((socket) => socket.write(answer));
    for (let sent = 0; sent < 30; sent++) await unsampled(() => world.send(url));
    await until(recorder, 'undici.connection.closes', 30);
    assert.deepEqual(
      recorder.spans.map((span) => span.name),
      Array(expected).fill('undici.connection'),
    );
  });
}

traced('one sampled request earns its connection a span', {}, async (world, recorder) => {
  const { url } = await world.server();
  await world.send(url);
  await unsampled(() => world.send(url));
  await world.defaultAgent.close();
  assert.equal((await recorder.ended('undici.connection')).length, 1);
});

traced(
  'a backlog exports ten warnings, counts them all, and spends none on the unsampled',
  { options: { stallThresholdMs: 40 } },
  async (world, recorder) => {
    const BACKLOG = 1200;
    const pool = world.own(new undici.Pool((await world.server(() => {})).url, { connections: 2 }));
    const send = () => pool.request({ method: 'GET', path: '/' }).catch(() => {});
    for (let sent = 0; sent < BACKLOG + 2; sent++) void (sent < 100 ? unsampled(send) : send());
    await until(recorder, 'undici.diagnoses', BACKLOG);
    assert.deepEqual([recorder.named('undici.warning').length, recorder.unended.size], [10, 10]);
  },
);

traced(
  'each request in a backlog is told its own wait',
  { options: { stallThresholdMs: 40 } },
  async (world, recorder) => {
    const pool = world.own(new undici.Pool((await world.server(() => {})).url, { connections: 1 }));
    const send = () => pool.request({ method: 'GET', path: '/' }).catch(() => {});
    await Promise.race([send(), until(recorder, 'http.client.open_connections', 1)]);
    // No tick comes between these, so one tick examines them both.
    for (const pauseMs of [300, 50]) {
      void send();
      block(pauseMs);
    }
    const warnings = await recorder.ended('undici.warning', 2);
    const [longer, shorter] = warnings.map(({ message }) => {
      const [, amount, unit] = /has waited ([\d.]+) (m?s)/.exec(message);
      return amount * (unit === 's' ? 1000 : 1);
    });
    assert.ok(longer - shorter >= 200, `they waited ${longer} and ${shorter} ms`);
  },
);

for (const stepMs of [60_000, -60_000, 2, -2]) {
  traced(
    `a span starts with its parent after the wall clock moves by ${stepMs} ms`,
    {},
    async (world, recorder, t) => {
      const { url } = await world.server();
      await world.send(url);
      const realNow = Date.now;
      t.mock.method(Date, 'now', () => realNow() + stepMs);
      for (let sent = 0; sent < 10; sent++) await world.under('parent', () => world.send(url));
      const inside = recorder.named('parent').filter((parent) => {
        const [request] = recorder.childrenOf(parent);
        // The SDK cuts a parent's start to the millisecond, which moves its end by as much.
        return request.start >= parent.start - 0.001 && request.end <= parent.end + 1;
      });
      // A pause between the SDK's two readings of the clocks shifts its parent span.
      assert.ok(inside.length >= 8, `only ${inside.length} of 10 lie inside their parents`);
    },
  );
}

for (const side of ['before', 'after']) {
  traced(`a pause ${side} reading the wall clock moves no span`, {}, async (world, recorder, t) => {
    const { url } = await world.server();
    const realNow = Date.now;
    await world.send(url);
    await world.under('paused', () => {
      const paused = t.mock.method(Date, 'now', () => {
        if (side === 'before') block(100);
        const time = realNow();
        if (side === 'after') block(100);
        return time;
      });
      const sending = world.send(url);
      paused.mock.restore();
      return sending;
    });
    const [parent] = recorder.named('paused');
    const [request] = recorder.childrenOf(parent);
    const [early, late] = [parent.start - request.start, request.end - parent.end];
    assert.ok(early < 50 && late < 50, `it starts ${early} ms early and ends ${late} ms late`);
  });
}

traced(
  'fake timers neither distort a duration nor count a timer',
  {},
  async (world, recorder, t) => {
    const { url } = await world.server();
    await world.send(url);
    const ours = [];
    const realPerformance = Object.getOwnPropertyDescriptor(globalThis, 'performance');
    Object.defineProperty(globalThis, 'performance', {
      value: { now: () => 0, timeOrigin: performance.timeOrigin },
      configurable: true,
    });
    for (const [holder, name] of [
      [globalThis, 'setTimeout'],
      [timers, 'setTimeout'],
      [globalThis, 'queueMicrotask'],
      [process, 'nextTick'],
    ]) {
      const real = holder[name];
      holder[name] = (...args) => {
        if (/dist[\\/](observe|telemetry|scope)/.test(new Error().stack.split('\n')[2]))
          ours.push(name);
        return real(...args);
      };
      t.after(() => (holder[name] = real));
    }
    await world
      .send(url, { dispatcher: world.agent() })
      .finally(() => Object.defineProperty(globalThis, 'performance', realPerformance));
    assert.deepEqual(
      [ours, recorder.spans.length, recorder.spans.filter(({ ms }) => !(ms > 0))],
      [[], 6, []],
    );
  },
);
