// OTEL_NODE_UNDICI_CONNTRACE=true OTEL_EXPORTER_OTLP_ENDPOINT=http://localhost:4318 node sdk-setup.mjs
import { once } from 'node:events';
import { createServer } from 'node:http';
import { NodeSDK } from '@opentelemetry/sdk-node';
import { UndiciConnectionInstrumentation } from 'undici-conntrace';

const sdk = new NodeSDK({
  serviceName: 'sdk-setup',
  instrumentations: [new UndiciConnectionInstrumentation()],
});
sdk.start();

const server = createServer((_request, response) => response.end('hello'));
await once(server.listen(0, '127.0.0.1'), 'listening');

const greeting = await fetch(`http://127.0.0.1:${server.address().port}/greeting`);
console.log(await greeting.text());
server.close();
await sdk.shutdown();
