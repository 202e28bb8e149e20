import type { Socket } from 'node:net';

/** What undici tells a connector. */
export interface ConnectorOptions {
  hostname: string;
  host?: string;
  protocol: string;
  port: string;
  servername?: string;
  localAddress?: string | null;
  httpSocket?: Socket;
}

/** Fits the `connect` option of undici's `Agent`, `Pool` and `Client`. */
export type Connector = (
  options: ConnectorOptions,
  callback: (...outcome: [null, Socket] | [Error, null]) => void,
) => void;
