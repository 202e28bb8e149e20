// Compiled, as CommonJS and as an ES module, against the installed package.
import { UndiciInstrumentation } from '@opentelemetry/instrumentation-undici';
import type { UndiciInstrumentationConfig } from '@opentelemetry/instrumentation-undici';
import { NodeSDK } from '@opentelemetry/sdk-node';
import { Agent, buildConnector } from 'undici';
import { diagnosisOf, traceConnections, UndiciConnectionInstrumentation } from 'undici-conntrace';
import type { DiagnosisCode } from 'undici-conntrace';
import { retryingConnector, streamConnector } from 'undici-conntrace/connectors';

export function setUp(officialOptions: UndiciInstrumentationConfig): NodeSDK {
  const connections = new UndiciConnectionInstrumentation(officialOptions);
  const official = new UndiciInstrumentation({ requestHook: connections.adoptSpan });
  return new NodeSDK({ instrumentations: [official, connections] });
}

export const agents = [
  new Agent({ connect: retryingConnector({ connect: buildConnector({}) }) }),
  new Agent({
    connect: streamConnector(() => ({ readable: process.stdin, writable: process.stdout })),
  }),
  new Agent({ connect: streamConnector(async () => new TransformStream()) }),
];

export async function localPort(url: string): Promise<number | DiagnosisCode | undefined> {
  try {
    return (await traceConnections(() => fetch(url))).requests[0]?.connection?.local?.port;
  } catch (error) {
    return diagnosisOf(error)?.code;
  }
}

// @ts-expect-error -- the options are typed
new UndiciConnectionInstrumentation({ mode: 'both' });
