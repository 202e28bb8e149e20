'use strict';
const assert = require('node:assert/strict');
const { reply } = require('../../common/loopback');
const { testSituations } = require('../support/harness');
const { isRequest } = require('../support/clients');
const { connectionIds, valuesOf } = require('../support/spans');

const pipelined = (name, respond, check) => ({
  name: `pipelining: ${name}`,
  only: isRequest,
  async run(world) {
    const server = await world.server((socket, number) =>
      server.connections.length > 1 ? socket.write(reply()) : number === 3 && respond(socket),
    );
    const dispatcher = world.agent({ connections: 1, pipelining: 3 });
    await Promise.all([0, 1, 2].map(() => world.send(server.url, { dispatcher, blocking: false })));
  },
  check,
});

testSituations(module, [
  pipelined(
    'three answers in one write are no peek failure',
    (socket) => socket.write(reply().repeat(3)),
    async (recorder) => {
      assert.deepEqual(valuesOf(recorder.requests, 'undici.connection.request_index'), [1, 2, 3]);
      assert.deepEqual(valuesOf(recorder.requests, 'undici.connection.idle_time'), [
        undefined,
        undefined,
        undefined,
      ]);
      assert.deepEqual([connectionIds(recorder.requests).size, recorder.diagnoses], [1, []]);
    },
  ),
  pipelined(
    'a close fails the second, and the third is written again',
    (socket) => socket.end(reply() + reply().slice(0, 9)),
    (recorder) => {
      assert.deepEqual(
        recorder.requests.map((span) => span.code),
        [undefined, 'truncated_response', undefined],
      );
      assert.deepEqual(valuesOf(recorder.requests, 'undici.connection.request_index'), [1, 2, 1]);
      assert.equal(connectionIds(recorder.requests).size, 2);
    },
  ),
]);
