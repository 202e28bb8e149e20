'use strict';
// Healthy traffic and each common fault, against its own loopback servers, exported as the standard
// OTEL_* variables say.
//   node traffic.js [rounds]     a round every two seconds; 60 unless told otherwise
//   node traffic.js --step       a round for each line on stdin
const { createInterface } = require('node:readline');
const { setTimeout: delay } = require('node:timers/promises');
const { NodeSDK } = require('@opentelemetry/sdk-node');
const { UndiciConnectionInstrumentation } = require('undici-conntrace');

const MOST_ROUNDS = 1000;
const [argument = '60'] = process.argv.slice(2);
if (
  argument !== '--step' &&
  !(/^\d+$/.test(argument) && argument >= 1 && argument <= MOST_ROUNDS)
) {
  console.error(`The argument must be --step, or a number of rounds from 1 to ${MOST_ROUNDS}.`);
  process.exit(2);
}

process.env.OTEL_METRIC_EXPORT_INTERVAL ??= '5000';
process.env.OTEL_METRIC_EXPORT_TIMEOUT ??= process.env.OTEL_METRIC_EXPORT_INTERVAL;
process.env.OTEL_EXPORTER_PROMETHEUS_HOST ??= '127.0.0.1';
const sdk = new NodeSDK({
  serviceName: 'undici-conntrace-traffic',
  instrumentations: [new UndiciConnectionInstrumentation({ enabled: true, stallThresholdMs: 250 })],
});
sdk.start();

const { startKinds } = require('./traffic-kinds');

async function* everyTwoSeconds(rounds) {
  for (let round = 0; round < rounds; round++) yield round > 0 && delay(2000);
}

async function main() {
  const kinds = await startKinds();
  const cues =
    argument === '--step'
      ? createInterface({ input: process.stdin })
      : everyTwoSeconds(Number(argument));
  let rounds = 0;
  for await (const cue of cues) {
    void cue;
    await kinds.playRound();
    console.log(`round ${++rounds}`);
    if (rounds === MOST_ROUNDS) break;
  }
  kinds.close();
  await sdk
    .shutdown()
    .catch((error) => console.error(`The last export failed: ${error.message || error.code}`));
}

main();
