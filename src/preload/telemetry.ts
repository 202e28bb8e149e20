import { leader } from '../config/instances';
import { UndiciConnectionInstrumentation } from '../instrumentation';
import { describeError } from '../support/errors';
import { flushSdk, loadSdk, sdkIsRunning, startSdkWhenNeeded } from './sdk';

const firstLine = (error: unknown): string => describeError(error).message.split('\n')[0] ?? '';

/** Instruments for whatever SDK there is or will be, and returns the way to flush that. */
export function startTelemetry(
  exporterNamed: boolean,
  say: (line: string) => void,
): () => Promise<unknown> | undefined {
  let instrumentation: UndiciConnectionInstrumentation | undefined;
  if (exporterNamed && !sdkIsRunning()) {
    try {
      startSdkWhenNeeded(
        loadSdk(),
        () => instrumentation,
        (error) => say(`the SDK did not start: ${firstLine(error)}`),
      );
    } catch (error) {
      const missing = firstLine(error).includes("Cannot find module '@opentelemetry/sdk-node'");
      say(
        missing
          ? 'to export, run: npm install @opentelemetry/sdk-node'
          : `the SDK did not load: ${firstLine(error)}`,
      );
    }
  }
  // An instance that an earlier preload made has the user's options.
  if (leader() === undefined) instrumentation = new UndiciConnectionInstrumentation();
  return () => (sdkIsRunning() ? flushSdk() : undefined);
}
