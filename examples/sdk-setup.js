'use strict';
// OTEL_NODE_UNDICI_CONNTRACE=true OTEL_EXPORTER_OTLP_ENDPOINT=http://localhost:4318 node sdk-setup.js
const { createServer } = require('node:http');
const { NodeSDK } = require('@opentelemetry/sdk-node');
const { UndiciConnectionInstrumentation } = require('undici-conntrace');

const sdk = new NodeSDK({
  serviceName: 'sdk-setup',
  instrumentations: [new UndiciConnectionInstrumentation()],
});
sdk.start();

const server = createServer((_request, response) => response.end('hello'));
server.listen(0, '127.0.0.1', async () => {
  const response = await fetch(`http://127.0.0.1:${server.address().port}/greeting`);
  console.log(await response.text());
  server.close();
  await sdk.shutdown();
});
