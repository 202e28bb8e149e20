import { isIP, type Socket } from 'node:net';
import { Duplex, Readable, Writable } from 'node:stream';
import type { ReadableStream, WritableStream } from 'node:stream/web';
import { connect as connectTls } from 'node:tls';
import { check, FUNCTION, type Rule } from '../config/rules';
import { isObject } from '../support/errors';
import type { Connector, ConnectorOptions } from './connector';

/** The two directions of a transport, as Node or web streams of bytes. */
export interface StreamPair {
  /** The server's bytes. */
  readable: NodeJS.ReadableStream | { getReader(): unknown };
  /** The client's bytes. */
  writable: NodeJS.WritableStream | { getWriter(): unknown };
}

const hasMethod = (value: unknown, ...names: string[]): boolean =>
  isObject(value) && names.some((name) => typeof value[name] === 'function');

const PAIR: Rule = [
  (pair) =>
    isObject(pair) &&
    hasMethod(pair.readable, 'pipe', 'getReader') &&
    hasMethod(pair.writable, 'write', 'getWriter'),
  '{ readable, writable }, each a Node or web stream',
];

/** `Duplex.from` would destroy the streams with undici's routine errors, and report their end as an abort. */
function join(pair: StreamPair): Duplex {
  const readable = (
    'getReader' in pair.readable ? Readable.fromWeb(pair.readable as ReadableStream) : pair.readable
  ) as Readable;
  const writable = (
    'getWriter' in pair.writable ? Writable.fromWeb(pair.writable as WritableStream) : pair.writable
  ) as Writable;
  const duplex = new Duplex({
    read: () => readable.resume(),
    write: (chunk: Buffer, _encoding, done) => writable.write(chunk, done),
    final: (done) => writable.end(done),
    destroy: (error, done) => {
      // An end tells the other side to finish, unless it has stopped reading.
      if (writable.writableLength > 0) writable.destroy();
      else writable.end();
      readable.destroy();
      done(error);
    },
  });
  const ended = (): void => void (duplex.destroyed || duplex.push(null));
  const failed = (error: Error): void => void duplex.destroy(error);
  readable.on('data', (chunk: Buffer) => duplex.push(chunk) || readable.pause());
  readable.on('end', ended).on('close', ended).on('error', failed);
  // A failed write reports itself. Until then, the answer may still be on its way.
  writable.on('error', () => {});
  return duplex;
}

/** An `https:` origin gets TLS over the streams; anything less would be a silent downgrade. */
function secure(transport: Duplex, { hostname, servername }: ConnectorOptions): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const name = servername || (isIP(hostname) === 0 ? hostname : undefined);
    const socket = connectTls({ socket: transport, host: hostname, servername: name });
    socket.on('error', reject).once('secureConnect', () => resolve(socket));
  });
}

/**
 * A connector for any pair of streams: a child's stdio, an SSH channel, another request's body.
 * undici calls `open` for each connection that it needs, and closes the streams with it.
 */
export function streamConnector(
  open: (options: ConnectorOptions) => StreamPair | PromiseLike<StreamPair>,
): Connector {
  check('the argument of streamConnector', open, FUNCTION);
  const dial = async (options: ConnectorOptions): Promise<Socket> => {
    const pair = await open(options);
    check("the result of streamConnector's open()", pair, PAIR);
    const transport = join(pair);
    return options.protocol === 'https:' ? secure(transport, options) : (transport as Socket);
  };
  return (options, callback) => {
    dial(options).then(
      (socket) => callback(null, socket),
      (error: unknown) => callback(error instanceof Error ? error : new Error(String(error)), null),
    );
  };
}
