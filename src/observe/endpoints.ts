import type { Endpoint } from '../model/vocabulary';

const IPV4_MAPPED = /^::ffff:(?=\d+\.)/i;

export function bareAddress(address: string): string {
  return address.startsWith('::') ? address.replace(IPV4_MAPPED, '') : address;
}

export function endpoint(address: unknown, port: unknown): Endpoint | undefined {
  if (typeof address !== 'string' || typeof port !== 'number') return undefined;
  const bare = bareAddress(address);
  return { address: bare, port, family: bare.includes(':') ? 'IPv6' : 'IPv4' };
}

function sameEndpoint(one: Endpoint | undefined, other: Endpoint | undefined): boolean {
  return one !== undefined && one.port === other?.port && one.address === other.address;
}

interface Ends {
  readonly local?: Endpoint | undefined;
  readonly remote?: Endpoint | undefined;
}

/** One end is not enough, since the kernel reuses a local port for sockets with other peers. */
export function sameConnection(one: Ends | undefined, other: Ends | undefined): boolean {
  return sameEndpoint(one?.local, other?.local) && sameEndpoint(one?.remote, other?.remote);
}
