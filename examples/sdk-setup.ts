// Compile it with tsc, and run it with OTEL_NODE_UNDICI_CONNTRACE=true and an OTLP endpoint.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { NodeSDK } from '@opentelemetry/sdk-node';
import { UndiciConnectionInstrumentation } from 'undici-conntrace';

const sdk = new NodeSDK({
  serviceName: 'sdk-setup',
  instrumentations: [new UndiciConnectionInstrumentation()],
});
sdk.start();

async function main(): Promise<void> {
  const server = createServer((_request, response) => response.end('hello'));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;

  const answer: Response = await fetch(`http://127.0.0.1:${port}/greeting`);
  console.log(await answer.text());
  server.close();
}

void main().finally(() => sdk.shutdown());
