import type { Origin } from '../../model/facts';
import type { Origins } from '../origins';

const ABSOLUTE_FORM = /^(https?:\/\/[^/?#]*)(.*)$/s;

/** A path can also be an absolute URL, for a forward proxy, or an authority, for a CONNECT. */
export function readTarget(
  origin: Origin,
  path: string,
  origins: Origins,
): { origin: Origin; path: string } {
  if (path.startsWith('/')) return { origin, path };
  const [, authority, rest = ''] = ABSOLUTE_FORM.exec(path) ?? [];
  if (authority === undefined) return { origin, path: '' };
  return {
    origin: URL.canParse(authority) ? origins.get(authority) : origin,
    path: rest.startsWith('/') ? rest : `/${rest}`,
  };
}
