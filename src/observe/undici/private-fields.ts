// Reads the few things that undici keeps under private symbols, which have had the same
// descriptions from version 5 to 8. A field that is not found is a fact that was not observed.
// Looking one up is slow, so nothing here is for a healthy request.
import type { Origin } from '../../model/facts';
import { isObject } from '../../support/errors';
import type { Dispatch } from './dispatch';

const SOCKS_PORT = 1080;

function privateField(owner: unknown, description: string): unknown {
  for (let link = owner; isObject(link); link = Object.getPrototypeOf(link)) {
    const key = Object.getOwnPropertySymbols(link).find((each) => each.description === description);
    if (key !== undefined) return Reflect.get(owner as object, key);
  }
  return undefined;
}

/** A Socks5ProxyAgent makes its sockets by itself, so no channel names its proxy. */
export function socksProxyOf(dispatch: Dispatch | undefined): Origin | undefined {
  const url = privateField(dispatch?.pool, 'proxy url');
  if (!(url instanceof URL)) return undefined;
  return {
    url: `${url.protocol}//${url.host}`,
    scheme: url.protocol.slice(0, -1),
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port) || SOCKS_PORT,
  };
}
