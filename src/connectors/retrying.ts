import type { Socket } from 'node:net';
import { checkOptions, FUNCTION, MILLISECONDS, OBJECT, type Rule } from '../config/rules';
import { PACKAGE_NAME } from '../model/version';
import { noteEarlierAttempts } from '../observe';
import { describeError, findInCauses } from '../support/errors';
import type { Connector, ConnectorOptions } from './connector';

export interface ConnectAttempt {
  /** From 1. */
  readonly attempt: number;
  readonly elapsedMs: number;
  /** Undefined if it connected. */
  readonly error?: Error;
  /** The pause before the next attempt; undefined if there is to be none. */
  readonly retryInMs?: number;
}

export interface RetryingConnectorOptions {
  /** Makes one attempt: a connector, or options for undici's `buildConnector`. */
  connect?: Connector | Record<string, unknown>;
  /** Default 5000. */
  attemptTimeoutMs?: number;
  /** For all attempts and pauses of one dial. Default 30000. */
  totalTimeoutMs?: number;
  /** The first pause, which then doubles. Jitter takes up to half off each. Default 100. */
  intervalMs?: number;
  /** Default 2000, or `intervalMs` if that is longer. */
  maxIntervalMs?: number;
  /** Ends every dial of this connector, now and later, with the signal's reason. */
  signal?: AbortSignal;
  /** Called when an attempt has ended. What it throws ends the dial. */
  onAttempt?: (attempt: ConnectAttempt) => void;
}

const RULES: Record<keyof RetryingConnectorOptions, Rule> = {
  connect: [(value) => FUNCTION[0](value) || OBJECT[0](value), 'a connector or its options'],
  attemptTimeoutMs: MILLISECONDS,
  totalTimeoutMs: MILLISECONDS,
  intervalMs: MILLISECONDS,
  maxIntervalMs: MILLISECONDS,
  signal: [(value) => value instanceof AbortSignal, 'an AbortSignal'],
  onAttempt: FUNCTION,
};

/** Certificate and TLS errors, bad arguments, and a proxy's or a caller's refusal. */
const CANNOT_HEAL =
  /CERT|CRL|_SSL_|_OSSL_|_TLS|UNABLE_TO_|INVALID|PATH_LENGTH|HOSTNAME_MISMATCH|^EPROTO$|BAD_PORT|ABORT/;
/** The trace shows this many failed attempts: the first half of them, and the latest. */
const ATTEMPTS_TRACED = 64;

function canHeal(error: Error): boolean {
  const fatal = findInCauses(error, (link) => {
    const { code = '', name, syscall } = describeError(link);
    const hopeless = CANNOT_HEAL.test(code) && code !== 'ECONNABORTED';
    return hopeless || syscall === 'bind' || /^(Type|Range|Abort)Error$/.test(name) || undefined;
  });
  return fatal === undefined;
}

function asError(value: unknown): Error {
  return value instanceof Error ? value : new Error(String(value), { cause: value });
}

/** With undici's own name and code, so that handlers of its timeout handle this one. */
function timeoutError(message: string, cause?: unknown): Error {
  return Object.assign(new Error(`Connect Timeout Error (${message})`, { cause }), {
    name: 'ConnectTimeoutError',
    code: 'UND_ERR_CONNECT_TIMEOUT',
  });
}

function stockConnector(options: Record<string, unknown>): Connector {
  let undici: { buildConnector(options: object): Connector };
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- an optional peer
    undici = require('undici') as typeof undici;
  } catch (cause) {
    const advice = 'install undici, or pass a connector as option connect';
    throw new Error(`${PACKAGE_NAME}: retryingConnector cannot dial: ${advice}`, { cause });
  }
  return undici.buildConnector({ timeout: 0, ...options });
}

type Outcome = { socket: Socket; error?: undefined } | { socket?: undefined; error: Error };

/** One step of a dial at a time can be cut short, by the deadline or the signal. */
interface Dial {
  stopped?: Error;
  interrupt?: (error: Error) => void;
}

function attemptOnce(
  connect: Connector,
  options: ConnectorOptions,
  timeoutMs: number,
  dial: Dial,
): Promise<Outcome> {
  return new Promise((resolve) => {
    let settled = false;
    let pending: Partial<Socket> | undefined;
    const interrupt = (error: Error): void => {
      if (settled) return;
      settled = true;
      clearTimeout(timer);
      pending?.on?.('error', () => {}).destroy(error);
      // After the socket has reported the error, which ties this attempt to the trace.
      setImmediate(resolve, { error });
    };
    const timer = setTimeout(
      () => interrupt(timeoutError(`attemptTimeoutMs: ${timeoutMs}`)),
      timeoutMs,
    );
    const settle = (error: unknown, socket: Socket | null): void => {
      if (settled) return void socket?.on('error', () => {}).destroy();
      settled = true;
      clearTimeout(timer);
      resolve(socket ? { socket } : { error: asError(error) });
    };
    dial.interrupt = interrupt;
    try {
      // undici's own connector returns its socket.
      pending = connect(options, settle) as Partial<Socket> | undefined;
    } catch (error) {
      settle(error, null);
    }
  });
}

/** The timer holds the process open, as the socket of a pending request would. */
function pause(ms: number, dial: Dial): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms);
    dial.interrupt = () => {
      clearTimeout(timer);
      resolve();
    };
  });
}

/**
 * A connector that redials until it connects, time runs out or the signal aborts. Nothing has
 * been sent by then, so it is safe for any method. It does not retry what cannot heal.
 */
export function retryingConnector(options: RetryingConnectorOptions = {}): Connector {
  checkOptions(options, RULES);
  const { signal, onAttempt, attemptTimeoutMs = 5000, totalTimeoutMs = 30_000 } = options;
  const { intervalMs = 100, maxIntervalMs = Math.max(2000, intervalMs) } = options;
  const connect =
    typeof options.connect === 'function' ? options.connect : stockConnector(options.connect ?? {});

  const stop = (dial: Dial, error: Error): void => {
    dial.stopped ??= error;
    dial.interrupt?.(error);
  };
  // One listener for all dials, or eleven at once would set off Node's leak warning.
  const dials = new Set<Dial>();
  const abortAll = (): void => dials.forEach((dial) => stop(dial, asError(signal?.reason)));

  async function redial(target: ConnectorOptions, dial: Dial, failures: Error[]): Promise<Socket> {
    const startedAt = performance.now();
    for (let attempt = 1; dial.stopped === undefined; attempt++) {
      const { socket, error } = await attemptOnce(connect, target, attemptTimeoutMs, dial);
      const elapsedMs = performance.now() - startedAt;
      const again = error !== undefined && dial.stopped === undefined && canHeal(error);
      const ceiling = Math.min(maxIntervalMs, intervalMs * 2 ** (attempt - 1));
      const pauseMs = ceiling * (1 - Math.random() / 2);
      const inTime = elapsedMs + pauseMs < totalTimeoutMs;
      if (error && failures.push(error) > ATTEMPTS_TRACED) failures.splice(ATTEMPTS_TRACED / 2, 1);
      try {
        onAttempt?.({
          attempt,
          elapsedMs,
          error,
          retryInMs: again && inTime ? pauseMs : undefined,
        });
      } catch (thrown) {
        socket?.on('error', () => {}).destroy();
        throw thrown;
      }
      if (socket !== undefined) return socket;
      if (!again) throw error;
      if (dial.stopped === undefined) await pause(inTime ? pauseMs : totalTimeoutMs, dial);
    }
    // Between attempts, the last failure says more than that time ran out.
    throw signal?.aborted ? dial.stopped : (failures.at(-1) ?? dial.stopped);
  }

  return (target, callback) => {
    const dial: Dial = { stopped: signal?.aborted ? asError(signal.reason) : undefined };
    const failures: Error[] = [];
    const deadline = setTimeout(
      () => stop(dial, timeoutError(`totalTimeoutMs: ${totalTimeoutMs}`, failures.at(-1))),
      totalTimeoutMs,
    );
    if (dials.add(dial).size === 1) signal?.addEventListener('abort', abortAll);
    const finish = (outcome: unknown): void => {
      clearTimeout(deadline);
      dials.delete(dial);
      if (dials.size === 0) signal?.removeEventListener('abort', abortAll);
      noteEarlierAttempts(outcome, failures);
    };
    redial(target, dial, failures).then(
      (socket) => {
        finish(socket);
        callback(null, socket);
      },
      (thrown: unknown) => {
        const { code } = describeError(thrown);
        // undici answers these two codes by dialling again, without end.
        const endless = code === 'UND_ERR_SOCKET' || code === 'UND_ERR_INFO';
        const error = endless
          ? timeoutError(`totalTimeoutMs: ${totalTimeoutMs}`, thrown)
          : asError(thrown);
        finish(error);
        callback(error, null);
      },
    );
  };
}
