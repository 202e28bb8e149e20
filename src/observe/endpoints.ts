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

export function sameEndpoint(one: Endpoint | undefined, other: Endpoint | undefined): boolean {
  return one !== undefined && one.port === other?.port && one.address === other.address;
}
