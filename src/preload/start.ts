import { FLAG, readVariable } from '../config/flag';
import { leader } from '../config/instances';
import { PACKAGE_NAME } from '../model/version';
import { addObserver, removeObserver } from '../observe';
import { Stderr } from '../report/output';
import { Report } from '../report/report';
import { describeError } from '../support/errors';
import { escapeText } from '../support/escape';
import { DEFAULT_PRIVACY } from '../support/redact';
import { beforeEnd } from './shutdown';

const REPORT = `${FLAG}_REPORT`;
const DETAILS = ['requests', 'faults', 'summary', 'off'] as const;
const EXPORTER_VARIABLES = [
  'OTEL_EXPORTER_OTLP_ENDPOINT',
  'OTEL_EXPORTER_OTLP_TRACES_ENDPOINT',
  'OTEL_EXPORTER_OTLP_METRICS_ENDPOINT',
  'OTEL_EXPORTER_ZIPKIN_ENDPOINT',
  'OTEL_TRACES_EXPORTER',
  'OTEL_METRICS_EXPORTER',
  'OTEL_CONFIG_FILE',
];

function reportDetail(
  exporterNamed: boolean,
  say: (line: string) => void,
): (typeof DETAILS)[number] {
  const value = readVariable(REPORT);
  const chosen = DETAILS.find((detail) => detail === value);
  if (chosen === undefined && value !== '') {
    say(`${REPORT} takes ${DETAILS.join(', ')}; its value is ignored.`);
  }
  return chosen ?? (exporterNamed ? 'off' : 'requests');
}

export function start(): void {
  const stderr = new Stderr();
  const say = (line: string): void => stderr.write(`${PACKAGE_NAME}: ${escapeText(line)}\n`);
  const exporterNamed = EXPORTER_VARIABLES.some(
    (name) => !['', 'none'].includes(readVariable(name)),
  );

  let flush = (): Promise<unknown> | undefined => undefined;
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- the report needs no OpenTelemetry
    const { startTelemetry } = require('./telemetry') as typeof import('./telemetry');
    flush = startTelemetry(exporterNamed, say);
  } catch (error) {
    if (exporterNamed) {
      const missing = describeError(error).code === 'MODULE_NOT_FOUND';
      say(
        missing
          ? 'to export, run: npm install @opentelemetry/api @opentelemetry/sdk-node'
          : String(error),
      );
    }
  }

  const detail = reportDetail(exporterNamed, say);
  const privacy = (): typeof DEFAULT_PRIVACY => leader()?.privacy() ?? DEFAULT_PRIVACY;
  const report = detail === 'off' ? undefined : new Report(detail, stderr, privacy);
  if (report !== undefined) addObserver(report);

  let news = false;
  if (exporterNamed) addObserver({ onRequest: () => void (news = true) });

  beforeEnd({
    flush: () => (exporterNamed ? flush() : undefined),
    takeNews: () => {
      const hadNews = news;
      news = false;
      return hadNews;
    },
    finish: () => {
      // Prints the requests that are still open, which are the ones that hang.
      if (report !== undefined) removeObserver(report);
      report?.printSummary();
    },
  });
}
