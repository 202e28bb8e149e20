// Reads where a request is really going.
import { isIP } from 'node:net';
import type { Origin } from '../../model/facts';
import type { Origins, OriginState } from '../origins';
import type { Dispatch, Dispatcher, DispatchOptions } from '../undici/dispatch';
import { flatHeaders, headerValues } from '../undici/headers';
import type { Destination } from './tracked-request';

const ABSOLUTE_FORM = /^(https?:\/\/[^/?#]*)(.*)$/s;
const HTTP = /^https?:/i;

export class Destinations {
  /** A pool or a client keeps its origin private, and a caller need not repeat it. */
  private readonly dispatcherOrigins = new WeakMap<Dispatcher, OriginState>();

  constructor(private readonly origins: Origins) {}

  /** For a request that a client has taken. */
  ofRequest(originUrl: unknown, path: string, dispatch: Dispatch | undefined): Destination {
    const origin = this.origins.get(originUrl);
    if (dispatch !== undefined && dispatch.options.origin === undefined) {
      const dispatcher = dispatch.pool ?? dispatch.innermost;
      if (!this.dispatcherOrigins.has(dispatcher)) this.dispatcherOrigins.set(dispatcher, origin);
    }
    return this.read(origin, path, dispatch?.options);
  }

  ofDispatch({ innermost, options }: Dispatch): Destination {
    return this.ofOptions(options, this.dispatcherOrigins.get(innermost));
  }

  ofOptions(options: DispatchOptions, known?: OriginState): Destination {
    const origin = known ?? this.parse(options.origin);
    const { path } = options;
    return this.read(origin, typeof path === 'string' ? path : '', options);
  }

  ofUrl(url: URL | undefined): Destination {
    const origin = this.parse(url?.origin);
    // The path of a `data:` or `file:` URL is nothing to export.
    const path = url === undefined || origin.url === '' ? '' : url.pathname + url.search;
    return { origin, server: origin, target: origin, path };
  }

  private parse(origin: unknown): OriginState {
    const text = origin instanceof URL ? origin.origin : origin;
    if (typeof text !== 'string') return this.origins.unknown;
    const valid = this.origins.has(text) || (HTTP.test(text) && URL.canParse(text));
    return valid ? this.origins.get(text) : this.origins.unknown;
  }

  /** A path can also be an absolute URL, for a forward proxy, or an authority, for a CONNECT. */
  private read(
    origin: OriginState,
    path: string,
    options: DispatchOptions | undefined,
  ): Destination {
    const server = options?.servername === undefined ? origin : this.named(origin, options);
    if (path.startsWith('/')) return { origin, server, target: server, path };
    const [, authority, rest = ''] = ABSOLUTE_FORM.exec(path) ?? [];
    if (authority === undefined) return { origin, server, target: server, path: '' };
    return {
      origin,
      server,
      target: URL.canParse(authority) ? this.origins.get(authority) : server,
      path: rest.startsWith('/') ? rest : `/${rest}`,
    };
  }

  /** The dns interceptor puts an address in the origin, and the caller's name in these two. */
  private named(origin: OriginState, { servername, headers }: DispatchOptions): Origin {
    if (typeof servername !== 'string' || isIP(origin.host) === 0) return origin;
    if (headerValues(flatHeaders(headers), 'host') === undefined) return origin;
    const url = `${origin.scheme}://${servername}:${origin.port}`;
    return URL.canParse(url) ? this.origins.get(url) : origin;
  }
}
