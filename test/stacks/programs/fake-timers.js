'use strict';
/* global jest, test, expect */
// A Jest test file. Jest installs its fake timers before the package loads, or in the test.
const { traceConnections, UndiciConnectionInstrumentation } = require('undici-conntrace');

const get = async () => (await fetch(process.env.API_URL)).text();

test('fake timers change no timing, and count no timer of ours', async () => {
  jest.useFakeTimers({ now: 0 });
  const instrumentation = new UndiciConnectionInstrumentation({ enabled: true });
  const counts = [];
  const { requests } = await traceConnections(
    async () => {
      await get();
      jest.advanceTimersByTime(3_600_000);
      await get();
    },
    { onAcquire: () => counts.push(jest.getTimerCount()) },
  );
  expect([...counts, jest.getTimerCount()]).toEqual([0, 0, 0]);
  const timings = requests.flatMap((request) => Object.values(request.timings));
  expect(timings.length).toBeGreaterThan(3);
  expect(timings.filter((ms) => !(ms >= 0 && ms < 60_000))).toEqual([]);
  instrumentation.disable();
});
