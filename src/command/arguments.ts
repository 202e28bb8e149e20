// Turns the command line into a task, or into an error that names the bad argument.
import { parseArgs } from 'node:util';
import { DETAILS, type Detail } from '../report/report';

export const HELP = `Shows which connection served each fetch or undici request, where the time went,
and why it failed. The report goes to stderr.

Usage:
  undici-conntrace [--report LEVEL] [--] <command> [arguments]
      Runs the command, and traces every Node process below it.
      The exit code is the command's.

  undici-conntrace <url> [options]
      Calls the URL with this Node's fetch. Exits 0 if every response arrived,
      whatever its status, 1 on a failure and 2 on bad arguments.

Options:
  --report LEVEL          requests (the default), faults or summary
  --header 'Name: value'  a header for the URL; give it once for each header
  --repeat N              how many times to call the URL (default 1)
  --pause MS              the time between calls (default 0)
  --timeout MS            a deadline for each call, with its body (default none)
  -h, --help
  -v, --version

Examples:
  undici-conntrace node app.js
  undici-conntrace --report faults npm run dev
  undici-conntrace https://example.com --repeat 3 --pause 4000`;

const OPTIONS = {
  report: { type: 'string' },
  header: { type: 'string', multiple: true },
  repeat: { type: 'string' },
  pause: { type: 'string' },
  timeout: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
} as const;
const URL_OPTIONS = ['header', 'repeat', 'pause', 'timeout'] as const;
const HAS_SCHEME = /^[a-z][a-z\d+.-]*:\/\//i;
/** Node's timers take no more than this. */
const LARGEST_NUMBER = 2 ** 31 - 1;

export interface CommandTask {
  readonly kind: 'command';
  readonly detail: Detail | undefined;
  readonly command: string;
  readonly args: string[];
}

export interface UrlTask {
  readonly kind: 'url';
  readonly detail: Detail;
  readonly url: URL;
  readonly headers: Headers;
  readonly repeat: number;
  readonly pauseMs: number;
  readonly timeoutMs: number | undefined;
}

export type Task = CommandTask | UrlTask | { kind: 'help' } | { kind: 'version' };

export class UsageError extends Error {}

export function parseArguments(args: string[]): Task {
  // Whatever follows a command's name is that command's, options included.
  const { tokens } = parseArgs({ args, options: OPTIONS, strict: false, tokens: true });
  const first = tokens.find((token) => token.kind === 'positional');
  const isUrl = first?.kind === 'positional' && HAS_SCHEME.test(first.value);
  const ownCount = isUrl || first === undefined ? args.length : first.index;
  for (const token of tokens) {
    if (token.kind !== 'option' || token.index >= ownCount) continue;
    if (!Object.hasOwn(OPTIONS, token.name))
      throw new UsageError(`unknown option ${token.rawName}.`);
    const takesValue = OPTIONS[token.name as keyof typeof OPTIONS].type === 'string';
    if (takesValue === (token.value === undefined)) {
      throw new UsageError(`${token.rawName} ${takesValue ? 'needs a' : 'takes no'} value.`);
    }
  }
  const own = parseArgs({ args: args.slice(0, ownCount), options: OPTIONS, strict: false });
  // The loop above has checked the types, with plainer errors than a strict parse gives.
  const values = own.values as Partial<Record<keyof typeof OPTIONS, string>>;
  if (values.help) return { kind: 'help' };
  if (values.version) return { kind: 'version' };
  const detail = parseDetail(values.report);

  if (isUrl) {
    if (own.positionals.length > 1) throw new UsageError('give one URL, and nothing but options.');
    return {
      kind: 'url',
      detail: detail ?? 'requests',
      url: parseUrl(first.value),
      headers: parseHeaders((own.values.header ?? []) as string[]),
      repeat: parseNumber('--repeat', values.repeat, 1) ?? 1,
      pauseMs: parseNumber('--pause', values.pause, 0) ?? 0,
      timeoutMs: parseNumber('--timeout', values.timeout, 1),
    };
  }
  const [command, ...rest] = args.slice(ownCount);
  if (!command) throw new UsageError('give a command to run, or a URL to call.');
  const misplaced = URL_OPTIONS.find((name) => values[name] !== undefined);
  if (misplaced !== undefined) {
    throw new UsageError(`--${misplaced} is for a URL, which starts with http:// or https://.`);
  }
  return { kind: 'command', detail, command, args: rest };
}

function parseDetail(text: string | undefined): Detail | undefined {
  const detail = DETAILS.find((choice) => choice === text);
  if (text === undefined || detail !== undefined) return detail;
  throw new UsageError(`--report takes ${DETAILS.join(', ')}, but is "${text}".`);
}

function parseNumber(name: string, text: string | undefined, least: number): number | undefined {
  if (text === undefined) return undefined;
  const value = Number(text);
  if (/^\d+$/.test(text) && value >= least && value <= LARGEST_NUMBER) return value;
  throw new UsageError(
    `${name} takes a whole number from ${least} to ${LARGEST_NUMBER}, but is "${text}".`,
  );
}

/** The errors do not repeat the URL, which may hold a secret. */
function parseUrl(text: string): URL {
  if (!URL.canParse(text)) throw new UsageError('the URL is not valid.');
  const url = new URL(text);
  if (url.protocol !== 'http:' && url.protocol !== 'https:') {
    throw new UsageError('the URL must start with http:// or https://.');
  }
  if (url.username !== '' || url.password !== '') {
    throw new UsageError(
      "fetch refuses a URL with credentials. Use --header 'Authorization: ...'.",
    );
  }
  return url;
}

/** The errors do not repeat the header, which may hold a secret. */
function parseHeaders(lines: string[]): Headers {
  const headers = new Headers();
  for (const [index, line] of lines.entries()) {
    const [, name = '', value = ''] = /^([^:]*):(.*)$/s.exec(line) ?? [];
    try {
      headers.append(name, value);
    } catch {
      throw new UsageError(`--header number ${index + 1} is not a valid 'Name: value'.`);
    }
  }
  return headers;
}
