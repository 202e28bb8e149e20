'use strict';
// Starts msw before or after the SDK, makes a mocked, a failed and a real request, and prints what came of them.
const { NodeSDK } = require('@opentelemetry/sdk-node');
const { http, HttpResponse } = require('msw');
const { setupServer } = require('msw/node');
const { UndiciConnectionInstrumentation } = require('undici-conntrace');

const { API_URL, FIRST } = process.env;
const mocks = setupServer(
  http.get(`${API_URL}/mocked`, () => HttpResponse.text('mocked')),
  http.get(`${API_URL}/error`, () => HttpResponse.error()),
);
const get = (path) =>
  fetch(API_URL + path).then(
    (response) => response.text(),
    (error) => error.message,
  );

async function main() {
  if (FIRST === 'msw') mocks.listen({ onUnhandledRequest: 'bypass' });
  const sdk = new NodeSDK({ instrumentations: [new UndiciConnectionInstrumentation()] });
  sdk.start();
  if (FIRST !== 'msw') mocks.listen({ onUnhandledRequest: 'bypass' });
  const results = [await get('/mocked'), await get('/error'), await get('/real')];
  mocks.close();
  results.push(await get('/after'));
  await sdk.shutdown();
  console.log(JSON.stringify(results));
}

main();
