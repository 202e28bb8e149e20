'use strict';
// In a file of its own, since the layouts that are kept belong to the process.
const assert = require('node:assert/strict');
const { setFlagsFromString } = require('node:v8');
const { traced } = require('../support/harness');

setFlagsFromString('--allow-natives-syntax');
const isFast = new Function('object', 'return %HasFastProperties(object)');

traced("a warm request's attributes stay out of V8's slow mode", {}, async (world, recorder) => {
  const { url } = await world.server();
  const options = { headers: { 'user-agent': 'test' } };
  for (let sent = 0; sent < 300; sent++) await world.send(`${url}/?id=1`, options);
  // The second has keys that no request before it had.
  const [second, last] = [1, -1].map((index) => recorder.requests.at(index).attributes);
  assert.deepEqual(Object.keys(last), Object.keys(second));
  assert.deepEqual([isFast(second), isFast(last)], [false, true]);
});
