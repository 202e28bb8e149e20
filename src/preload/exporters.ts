// Reads from the environment where telemetry is to be sent.
import { readVariable } from '../config/flag';

const OTLP_ENDPOINT = 'OTEL_EXPORTER_OTLP_ENDPOINT';
const ZIPKIN_ENDPOINT = 'OTEL_EXPORTER_ZIPKIN_ENDPOINT';
const EXPORTER_VARIABLES = [
  OTLP_ENDPOINT,
  'OTEL_EXPORTER_OTLP_TRACES_ENDPOINT',
  'OTEL_EXPORTER_OTLP_METRICS_ENDPOINT',
  ZIPKIN_ENDPOINT,
  'OTEL_TRACES_EXPORTER',
  'OTEL_METRICS_EXPORTER',
  'OTEL_CONFIG_FILE',
];

const isSet = (name: string): boolean => readVariable(name) !== '';

export function exporterIsNamed(): boolean {
  return EXPORTER_VARIABLES.some((name) => !['', 'none'].includes(readVariable(name)));
}

/**
 * The SDK takes OTLP for every signal unless told otherwise, even where Zipkin's endpoint is the only
 * one. This tells it otherwise while `startSdk` runs, and leaves the environment as it was.
 */
export function withImpliedExporters(startSdk: () => void): void {
  const replaced = new Map<string, string | undefined>();
  if (isSet(ZIPKIN_ENDPOINT) && !isSet(OTLP_ENDPOINT)) {
    for (const signal of ['TRACES', 'METRICS', 'LOGS']) {
      const name = `OTEL_${signal}_EXPORTER`;
      if (isSet(name) || isSet(`OTEL_EXPORTER_OTLP_${signal}_ENDPOINT`)) continue;
      replaced.set(name, process.env[name]);
      process.env[name] = signal === 'TRACES' ? 'zipkin' : 'none';
    }
  }
  try {
    startSdk();
  } finally {
    for (const [name, value] of replaced) {
      if (value === undefined) delete process.env[name];
      else process.env[name] = value;
    }
  }
}
