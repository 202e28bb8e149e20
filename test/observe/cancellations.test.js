'use strict';
const assert = require('node:assert/strict');
const { Writable } = require('node:stream');
const { reply, stubLookup } = require('../../common/loopback');
const { isRequest, undici } = require('../support/clients');
const { testSituations } = require('../support/harness');
const { afterPoll, when } = require('../support/world');

const cancels = (name, cancel, code) => ({
  name: `no error: the caller ${name}`,
  async run(world) {
    const controller = new AbortController();
    const server = await world.server((socket) => socket.write(reply('unfinished').slice(0, -1)));
    const response = await world.open(server.url, { signal: controller.signal });
    await world.attempt(() => cancel(controller, response));
    await server.connections[0].closed;
  },
  async check(recorder) {
    const [lifetime] = await recorder.ended('undici.connection');
    assert.equal(lifetime.attributes['undici.connection.close_reason'], 'aborted');
    assert.deepEqual(
      recorder.spans.filter((span) => span.failed || span.attributes['error.type']),
      [],
    );
    assert.deepEqual(recorder.diagnoses, code ? [code] : []);
    assert.equal(recorder.requests[0].attributes['http.response.status_code'], 200);
  },
});

const abortWith =
  (...reason) =>
  (controller, response) => {
    controller.abort(...reason);
    return response.text();
  };

const abortedWhileDialling = {
  name: 'no error: the caller aborts during the dial, which stays under its request',
  async run(world) {
    const server = await world.server(undefined, { name: 'api.test' });
    const controller = new AbortController();
    let answer;
    const lookup = (...args) => {
      answer = afterPoll()
        .then(() => controller.abort())
        .then(afterPoll)
        .then(() => stubLookup()(...args));
    };
    await world.send(server.url, {
      signal: controller.signal,
      dispatcher: world.agent({ connect: { lookup } }),
    });
    await answer.then(afterPoll).then(afterPoll);
  },
  async check(recorder) {
    const [request] = await recorder.ended('GET');
    const [dialSpan] = await recorder.ended('undici.connect');
    assert.equal(dialSpan.parentId, request.id);
    assert.equal(request.attributes['undici.connection.id'], undefined);
    assert.deepEqual(
      recorder.spans.filter((span) => span.failed),
      [],
    );
    assert.deepEqual(recorder.diagnoses, ['caller_aborted']);
  },
};

const failedUpload = {
  name: 'an upload whose source fails is an error, not a cancellation',
  async run(world) {
    const server = await world.server(() => {});
    const accepted = when(server.server, 'connection');
    async function* body() {
      yield Buffer.from('x');
      await accepted;
      throw new Error('the disk is gone');
    }
    await world.send(server.url, { method: 'POST', body: body() });
    await server.connections[0].closed;
  },
  async check(recorder) {
    const [request] = await recorder.ended('POST');
    assert.deepEqual([request.failed, request.code], [true, undefined]);
  },
};

const failedDestination = {
  name: 'a stream() whose destination fails is an error, not a cancellation',
  only: isRequest,
  async run(world) {
    const { url } = await world.server((socket) => socket.write(reply('unfinished').slice(0, -1)));
    const full = () =>
      new Writable({ write: (_chunk, _encoding, done) => done(new Error('the disk is full')) });
    await world.attempt(() =>
      undici.stream(url, { method: 'GET', dispatcher: world.agent() }, full),
    );
  },
  check: (recorder) =>
    assert.deepEqual(
      recorder.requests.map(({ failed, code }) => [failed, code]),
      [[true, undefined]],
    ),
};

testSituations(module, [
  cancels('aborts', abortWith(), 'caller_aborted'),
  cancels('aborts with an error of its own', abortWith(new Error('user left')), 'caller_aborted'),
  cancels('aborts with a string', abortWith('user left'), 'caller_aborted'),
  cancels('cancels the body', (_controller, response) => response.cancel()),
  cancels('cancels the body with an error of its own', (_controller, response) =>
    response.cancel(new Error('user left')),
  ),
  abortedWhileDialling,
  failedUpload,
  failedDestination,
]);
