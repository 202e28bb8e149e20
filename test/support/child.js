'use strict';
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { createServer } = require('node:http');
const path = require('node:path');
const { listen } = require('../../common/loopback');

const ROOT = path.join(__dirname, '../..');
const ON = { OTEL_NODE_UNDICI_CONNTRACE: 'true' };

/** Starts Node with none of this process's OpenTelemetry, colour or test settings. */
function startNode(args, { env, cwd = ROOT, stdio } = {}) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(OTEL_|NODE_TEST|NO_COLOR|FORCE_COLOR)/.test(name),
  );
  const child = spawn(process.execPath, ['--no-warnings', ...args], {
    cwd,
    stdio,
    // The cloud detectors of auto-instrumentation would call metadata addresses.
    env: { ...Object.fromEntries(inherited), OTEL_NODE_RESOURCE_DETECTORS: 'env', ...env },
    timeout: 120_000,
    killSignal: 'SIGKILL',
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name]?.setEncoding('utf8').on('data', (text) => (output[name] += text));
  child.done = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  child.printed = async (pattern, name = 'stdout') => {
    const exited = child.done.then(() => true);
    while (!pattern.test(output[name])) {
      if (
        (await Promise.race([once(child[name], 'data'), exited])) === true &&
        !pattern.test(output[name])
      ) {
        throw new Error(`it ended without printing ${pattern}: ${output.stderr}`);
      }
    }
    return pattern.exec(output[name]);
  };
  return child;
}

const runNode = (args, options) => startNode(args, options).done;

const valueOf = (value) => value.arrayValue?.values.map(valueOf) ?? Object.values(value)[0];
const flatten = (attributes = []) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, valueOf(value)]));

/** A loopback receiver of OTLP as JSON, and of Zipkin's spans. */
async function receiver(t) {
  const received = { posts: 0, spans: [], metrics: [], zipkin: [] };
  const { url, close } = await listen(
    createServer(async (request, response) => {
      const body = JSON.parse(Buffer.concat(await request.toArray()));
      received.posts++;
      if (Array.isArray(body)) received.zipkin.push(...body);
      for (const { scope, spans } of body.resourceSpans?.flatMap((each) => each.scopeSpans) ?? []) {
        received.spans.push(
          ...spans.map((span) => ({
            ...span,
            scope: scope.name,
            attributes: flatten(span.attributes),
          })),
        );
      }
      for (const { scope, metrics } of body.resourceMetrics?.flatMap((each) => each.scopeMetrics) ??
        []) {
        received.metrics.push(...metrics.map((metric) => ({ ...metric, scope: scope.name })));
      }
      response.end('{}');
    }),
  );
  t.after(close);
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: url, OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json' };
  return Object.assign(received, {
    url,
    env,
    names: () => received.spans.map((span) => span.name).sort(),
  });
}

module.exports = { ON, ROOT, receiver, runNode, startNode };
