import { Socket } from 'node:net';
import { wrapMethod, type Method } from '../../../support/method-wrap';

/**
 * Node 20 publishes `net.client.socket` from `net.connect` alone. Later versions publish it from
 * `Socket#connect`, which `tls.connect` calls too; this does the same for Node 20. Wrapping
 * `tls.connect` itself would be too late for a `lookup` that answers at once.
 */
export function watchTlsSockets(onSocket: (socket: Socket) => void): () => void {
  const plainConnect = (): Method => Reflect.get(Socket.prototype, 'connect') as Method;
  if (process.versions.openssl === undefined || String(plainConnect()).includes('.publish(')) {
    return () => {};
  }
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- a Node without crypto cannot load it
  const { prototype } = (require('node:tls') as typeof import('node:tls')).TLSSocket;
  const own = Object.getOwnPropertyDescriptor(prototype, 'connect')?.value as Method | undefined;
  let watching = true;
  const unwrap = wrapMethod(prototype, 'connect', function connect(...args) {
    if (watching) onSocket(this as Socket);
    return (own ?? plainConnect()).apply(this, args);
  });
  return () => {
    watching = false;
    unwrap();
  };
}
