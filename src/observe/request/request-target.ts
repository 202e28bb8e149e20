// Reads where a request is really going.
import type { Origins, OriginState } from '../origins';
import type { Destination } from './tracked-request';

const ABSOLUTE_FORM = /^(https?:\/\/[^/?#]*)(.*)$/s;

/** A path can also be an absolute URL, for a forward proxy, or an authority, for a CONNECT. */
export function readDestination(origin: OriginState, path: string, origins: Origins): Destination {
  if (path.startsWith('/')) return { origin, target: origin, path };
  const [, authority, rest = ''] = ABSOLUTE_FORM.exec(path) ?? [];
  if (authority === undefined) return { origin, target: origin, path: '' };
  return {
    origin,
    target: URL.canParse(authority) ? origins.get(authority) : origin,
    path: rest.startsWith('/') ? rest : `/${rest}`,
  };
}
