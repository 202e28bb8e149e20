'use strict';
const { setTimeout: delay } = require('node:timers/promises');
const { setFlagsFromString } = require('node:v8');
const { runInNewContext } = require('node:vm');

setFlagsFromString('--expose-gc');
const gc = runInNewContext('gc');

/** Whether the object goes away. undici's own timers hold what has closed for about a second. */
async function isCollected(reference) {
  for (let pass = 0; pass < 40; pass++) {
    await delay(pass * 5);
    gc();
    if (reference.deref() === undefined) return true;
  }
  return false;
}

module.exports = { isCollected };
