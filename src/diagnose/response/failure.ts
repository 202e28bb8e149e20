// The evidence about a request that failed after its dial, and the phrases that its causes share.
import type { Http2Facts, KeepAliveFacts } from '../../model/circumstances';
import type { ConnectionFacts, RequestFacts, ResponseProgress } from '../../model/facts';
import type { Standing } from '../../model/standing';
import type { ErrorFacts } from '../../support/errors';
import { authority, count } from '../../support/figures';
import { AGENT_OPTIONS, isAddress, PROXY_OPTIONS, TUNNEL_OPTIONS } from '../dial/failure';

export interface RequestFailure {
  readonly request: RequestFacts;
  readonly error: ErrorFacts;
  readonly standing: Standing;
  /** Set where the error is the end of this connection, not something that only coincided with it. */
  readonly ended?: ConnectionFacts;
  readonly keepAlive: KeepAliveFacts;
  readonly http2: Http2Facts;
  /** A request's own timeout overrides its Agent's. */
  readonly setOnRequest: Readonly<Record<'headersTimeout' | 'bodyTimeout', boolean>>;
}

export function isForwarded({ request, ended }: RequestFailure): boolean {
  const { target } = request;
  const { origin = target } = ended ?? request.use?.connection ?? {};
  // An interceptor that resolves the name by itself dials an address, on the target's own port.
  return origin.port !== target.port || (origin.host !== target.host && !isAddress(origin.host));
}

/** Whoever is at the other end of the request's connection. */
export function peerOf(failure: RequestFailure): string {
  const { request, ended } = failure;
  const connection = ended ?? request.use?.connection;
  return connection !== undefined && isForwarded(failure)
    ? `${authority(connection.origin)} (the proxy for ${authority(request.target)})`
    : authority(request.target);
}

/** Where undici takes the TLS options for that peer. */
export function optionsFor(failure: RequestFailure): string {
  if (isForwarded(failure)) return PROXY_OPTIONS;
  const tunnelled = failure.standing.dial?.phases.some(({ kind }) => kind === 'tunnel');
  return tunnelled ? TUNNEL_OPTIONS : AGENT_OPTIONS;
}

export function bodyReceived(progress: ResponseProgress | undefined): string {
  if (progress?.bodyBytes === undefined) return '';
  return progress.declaredBytes === undefined
    ? `${count(progress.bodyBytes, 'byte')} on the wire, any chunk framing included`
    : `${progress.bodyBytes} of ${count(progress.declaredBytes, 'byte')}`;
}
