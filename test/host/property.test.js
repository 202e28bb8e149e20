'use strict';
const assert = require('node:assert/strict');
const { test } = require('node:test');
const { setImmediate: nextTurn, setTimeout: delay } = require('node:timers/promises');
const fc = require('fast-check');
const { reply } = require('../../common/loopback');
const { clients, isNpm, npmRequest, undici } = require('../support/clients');
const { plainHandler } = require('../../common/handlers');
const { Recorder } = require('../support/recorder');
const { World } = require('../support/world');

const SEED = Number(process.env.TEST_SEED ?? 20261220);
const RUNS = Number(process.env.TEST_RUNS ?? 25);

/** These leave each call with one request, since nothing here is cached, repeated or retried. */
const INTERCEPTORS = ['retry', 'redirect', 'deduplicate', 'cache'].filter(
  (name) => undici.interceptors?.[name],
);
const INTERCEPTOR_OPTIONS = { retry: { maxRetries: 0 }, redirect: { maxRedirections: 1 } };

const body = fc.oneof(
  fc.string({ maxLength: 40 }),
  fc.constantFrom('\r\n\r\n', '0\r\n\r\n', reply('inner')),
);
const chunked = (text) =>
  `HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n${(text.length + 1).toString(16)}\r\n${text}.\r\n0\r\n\r\n`;
const answer = fc.oneof(
  body.map((text) => reply(text)),
  body.map(chunked),
  body.map((text) => `HTTP/1.1 103 Early Hints\r\n\r\n${reply(text)}`),
  body.map((text) => reply(text, { headers: 'connection: close\r\n' })),
  fc.constant('HTTP/1.1 204 No Content\r\n\r\n'),
);
const good = fc.record({
  answer,
  splits: fc.array(fc.nat(90), { maxLength: 3 }),
  pause: fc.boolean(),
});
const fault = fc.record({
  keep: fc.option(fc.nat(60), { nil: undefined }),
  stray: fc.oneof(
    fc.constant(''),
    fc.constant(reply('', { status: '408 Timeout' })),
    fc.string({ unit: 'binary-ascii' }),
  ),
  ending: fc.constantFrom('none', 'FIN', 'RST', 'abort'),
  // What the caller does wrong, if anything.
  mistake: fc.constantFrom('none', 'none', 'a closed dispatcher', 'an abort at once'),
});
const any = fc.oneof(
  good,
  fc.tuple(good, fault).map(([step, trouble]) => ({ ...step, ...trouble })),
);
const script = (step) =>
  fc.record({
    waves: fc.array(fc.array(step, { minLength: 1, maxLength: 5 }), { minLength: 1, maxLength: 3 }),
    connections: fc.constantFrom(1, 2, undefined),
    interceptors: fc.subarray(INTERCEPTORS),
  });

async function perform(socket, step, server, abort) {
  const bytes = step.answer.slice(0, step.keep) + (step.stray ?? '');
  const cuts = [0, ...step.splits.toSorted((a, b) => a - b), Infinity];
  for (let part = 1; part < cuts.length; part++) {
    socket.write(bytes.slice(cuts[part - 1], cuts[part]), 'latin1');
    await (step.pause ? delay(1) : nextTurn());
  }
  if (step.ending === 'FIN') socket.end();
  else if (step.ending === 'RST' && !socket.destroyed && socket.writable) server.reset(socket);
  else if (step.ending === 'abort') abort();
}

/** `patienceMs` ends the silences of a script that misbehaves. */
async function play(client, { waves, connections, interceptors }, patienceMs) {
  const world = new World(client);
  const recorder = new Recorder();
  const steps = waves.flat();
  const controllers = steps.map(() => new AbortController());
  try {
    const server = await world.server((socket, _number, head) => {
      const index = Number(/^GET \/(\d+)/.exec(head)[1]);
      const abort = () => controllers[index].abort();
      if (patienceMs) setTimeout(abort, patienceMs);
      perform(socket, steps[index], server, abort);
    });
    // undici's retry interceptor breaks on an interim response, with or without the plugin.
    const interim = steps.some((step) => step.answer.includes(' 103 '));
    const names = interceptors.filter((name) => name !== 'retry' || !interim);
    const layers = isNpm(client)
      ? names.map((name) => undici.interceptors[name](INTERCEPTOR_OPTIONS[name]))
      : [];
    const agent = world.agent({ connections });
    const dispatcher = layers.length > 0 ? agent.compose(layers) : agent;
    const closed = world.agent();
    await closed.close();
    function send(step) {
      const index = steps.indexOf(step);
      const controller = controllers[index];
      const chosen = step.mistake === 'a closed dispatcher' ? closed : dispatcher;
      const options = { dispatcher: chosen, signal: controller.signal };
      const result = world.under(`/${index}`, () => world.send(`${server.url}/${index}`, options));
      if (step.mistake === 'an abort at once') controller.abort();
      return result;
    }
    const outcomes = [];
    for (const wave of waves) outcomes.push(...(await Promise.all(wave.map(send))));
    await recorder.ended('GET', steps.length);
    for (const [index, { error }] of outcomes.entries()) {
      const [request] = recorder.childrenOf(recorder.named(`/${index}`)[0]);
      assert.equal(request.attributes['url.path'], `/${index}`);
      // An abort can also come after the whole response, and before its body is read.
      const readLate =
        controllers[index].signal.aborted &&
        request.phase === undefined &&
        request.attributes['http.response.status_code'];
      if (error && !readLate)
        assert.ok(
          [request, ...recorder.childrenOf(request)].some(({ phase }) => phase),
          `no phase for ${error}`,
        );
    }
    await world.close();
    const level = async (name) => (await recorder.metrics()).total(name);
    for (let turn = 0; turn < 2000 && (await level('http.client.open_connections')) > 0; turn++)
      await delay(1);
    assert.deepEqual(
      [await level('http.client.open_connections'), await level('http.client.active_requests')],
      [0, 0],
    );
    // Before the plugin is switched off, which would end whatever it had left open.
    assert.equal(recorder.unended.size, 0);
    assert.equal(new Set(recorder.spans.map(({ id }) => id)).size, recorder.spans.length);
    assert.deepEqual(
      recorder.requests.map(({ attributes }) => attributes['url.path']).sort(),
      steps.map((_, at) => `/${at}`).sort(),
    );
    assert.equal(
      await level('undici.connection.closes'),
      recorder.named('undici.connection').length,
    );
  } finally {
    await world.close();
    recorder.stop();
  }
  recorder.assertClean();
  return { recorder, results: world.results };
}

const holds = (arbitrary, predicate) =>
  fc.assert(fc.asyncProperty(arbitrary, predicate), {
    seed: SEED,
    numRuns: RUNS,
    endOnFailure: true,
  });

for (const client of clients) {
  test(`${client.name}: whatever a server does, every span ends once and the gauges return to zero`, () =>
    holds(script(any), async (each) => void (await play(client, each, 15))));

  test(`${client.name}: a server that behaves gets no fault and no diagnosis`, () =>
    holds(script(good), async (each) => {
      const { recorder, results } = await play(client, each);
      assert.deepEqual(
        results.filter(({ status }) => !status),
        [],
      );
      const suspect = ({ failed, code, attributes }) =>
        failed || code || attributes['undici.peek_failure.kind'];
      assert.deepEqual(recorder.spans.filter(suspect), []);
    }));
}

test('one handler for all requests hears of each end once, and each has a span', () =>
  holds(
    fc.array(fc.constantFrom('answer', 'close', 'refuse'), { minLength: 1, maxLength: 12 }),
    async (fates) => {
      const world = new World(npmRequest);
      const recorder = new Recorder();
      try {
        const { url } = await world.server((socket, _number, head) =>
          head.includes('/close') ? socket.end() : socket.write(reply()),
        );
        const pool = world.own(new undici.Pool(url, { connections: 2 }));
        const closed = new undici.Pool(url);
        await closed.close();
        const heard = [];
        const handler = plainHandler({
          onComplete: () => heard.push(false),
          onError: () => heard.push(true),
        });
        const before = { ...handler };
        for (const fate of fates) {
          const options = { origin: url, method: 'GET', path: `/${fate}` };
          (fate === 'refuse' ? closed : pool).dispatch(options, handler);
        }
        const spans = await recorder.ended('GET', fates.length);
        assert.deepEqual([heard, { ...handler }], [spans.map(({ failed }) => failed), before]);
        assert.deepEqual(
          spans.map(({ attributes, failed }) => `${attributes['url.path']} ${failed}`).sort(),
          fates.map((fate) => `/${fate} ${fate !== 'answer'}`).sort(),
        );
      } finally {
        await world.close();
        recorder.stop();
      }
      recorder.assertClean();
    },
  ));
