'use strict';
const assert = require('node:assert/strict');
const { test } = require('node:test');
const { ON, receiver, runNode } = require('../support/child');
const { application, backend, installed, program, recipe } = require('./support/stack');

for (const [name, files, config] of [
  ['the recipe', recipe('Jest'), {}],
  ['fake timers in a test', { 'fake.test.js': program('fake-timers.js') }, {}],
  [
    'fake timers from the start',
    { 'fake.test.js': program('fake-timers.js') },
    { fakeTimers: { enableGlobally: true } },
  ],
]) {
  test(`Jest: ${name}`, async (t) => {
    const jest = { watchman: false, transform: {}, ...config };
    const cwd = application('jest', { ...files, 'package.json': JSON.stringify({ jest }) });
    const { code, stderr } = await runNode([installed('jest/bin/jest.js'), '--runInBand'], {
      cwd,
      env: { API_URL: (await backend(t)).url },
    });
    assert.equal(code, 0, stderr);
    assert.match(stderr, /Tests: +1 passed, 1 total/);
    assert.doesNotMatch(stderr, /warn|torn down|did not exit|Cannot log|ReferenceError/i);
  });
}

for (const FIRST of ['msw', 'the SDK']) {
  test(`msw, with ${FIRST} started first`, async (t) => {
    const [server, collector] = await Promise.all([backend(t), receiver(t)]);
    const { code, stdout, stderr } = await runNode(['app.js'], {
      cwd: application('msw', { 'app.js': program('msw.js') }),
      env: { ...ON, ...collector.env, API_URL: server.url, FIRST },
    });
    assert.deepEqual([code, stderr], [0, '']);
    assert.deepEqual(JSON.parse(stdout), ['mocked', 'Failed to fetch', '{}', '{}']);
    const requests = collector.spans.filter(({ name }) => name === 'GET');
    if (FIRST === 'msw') {
      // Our wrapper is the outer one, and sees a call fail for a reason that it cannot know.
      const { attributes } = requests.shift();
      assert.deepEqual(
        [attributes['url.path'], attributes['undici.diagnosis.code']],
        ['/error', undefined],
      );
    }
    assert.deepEqual(
      requests.map(({ attributes, traceId, spanId }) => [
        attributes['url.path'],
        [`00-${traceId}-${spanId}-01`],
      ]),
      Object.entries(server.headers).map(([path, { traceparent }]) => [path, traceparent]),
    );
  });
}
