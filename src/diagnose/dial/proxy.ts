// A proxy refused, or should have been used, or should not have been.
import type { ProcessFacts } from '../../model/circumstances';
import type { Origin } from '../../model/facts';
import type { Diagnosis } from '../../model/vocabulary';
import { quote } from '../../support/errors';
import { authority } from '../../support/figures';
import { isParserRefusal } from '../errors';
import { diagnosis, remedy, sentences, type Sentence } from '../remedy';
import { isLoopback, type DialFailure } from './failure';

const turnOnEnvProxy = remedy(
  'turn-on-env-proxy',
  "To go through the proxy, start Node with NODE_USE_ENV_PROXY=1, or, where the code sets a dispatcher of its own, make that undici's EnvHttpProxyAgent.",
);
const useEnvProxyAgent = remedy(
  'use-env-proxy-agent',
  "To go through the proxy, make undici's EnvHttpProxyAgent the request's dispatcher.",
);
const useProxyAgent = remedy(
  'use-proxy-agent',
  "To go through the proxy, make undici's ProxyAgent, with the proxy's URL, the request's dispatcher.",
);
const bypassProxy = remedy(
  'bypass-proxy',
  'To reach it directly, add {host} to NO_PROXY, or, with a ProxyAgent, give this request a plain Agent.',
);
const giveCredentials = remedy(
  'give-proxy-credentials',
  "Put a user and a password that it accepts in the proxy's URL, percent-encoded.",
);
const giveSocksCredentials = remedy(
  'give-socks-credentials',
  'Pass a `username` and a `password` that it accepts to the proxy agent.',
);
const allowTarget = remedy('allow-target-at-proxy', 'Have the proxy allow {target}.');
const skipTunnel = remedy(
  'skip-tunnel',
  'If it allows CONNECT for https only, set `proxyTunnel: false` on the ProxyAgent of a current undici.',
);
const correctProxyUrl = remedy(
  'correct-proxy-url',
  "Correct the scheme or the port in the proxy's URL.",
);

const SOCKS_OUT_OF_REACH = /^UND_ERR_SOCKS5_REPLY_[3-6]$/;
const UNREACHABLE = 'It could not reach that server, which is down or out of its reach.';

/** For a direct dial that found no way to its server. */
export function unusedProxy({ party, proxy, host, process }: DialFailure): Sentence {
  return proxy === undefined && party === 'server' && unusedProxyVariable(host, process);
}

/** For a dial that went straight to `host`. */
export function unusedProxyVariable(host: string, process: ProcessFacts): Sentence {
  const variable = process.proxyVariable;
  if (variable === undefined) return undefined;
  if (host === 'localhost' || host === '127.0.0.1' || host === '::1') return undefined;
  const unused = `${variable} is set, but this dial did not use it`;
  if (/^all/i.test(variable)) return `${unused}: undici never reads it. ${useProxyAgent()}`;
  return `${unused}. ${process.envProxyIsOff ? turnOnEnvProxy() : useEnvProxyAgent()}`;
}

function bypass({ host }: Origin): string {
  return bypassProxy({ host: host.includes(':') ? `[${host}]` : host });
}

/** For any failure at a proxy that was asked for this host's own server. */
export function needlessProxy({ proxy, target }: DialFailure): Sentence {
  if (proxy === undefined || !isLoopback(target.host)) return undefined;
  return `The request for ${authority(target)} was sent to the proxy, to which that address means its own host. ${bypass(target)}`;
}

/** Adds the way round the proxy: for this host's own server, and for any that it cannot reach. */
function withBypass(failure: DialFailure, why: Sentence, outOfReach: boolean): string {
  return sentences(why, needlessProxy(failure) || (outOfReach && bypass(failure.target)));
}

function forbidden({ target }: DialFailure): string {
  return `Its rules forbid that. ${allowTarget({ target: authority(target) })}`;
}

function wantsCredentials(give = giveCredentials): string {
  return `It wants credentials, and got none that it accepts. ${give()}`;
}

function explainStatus(failure: DialFailure, status: number): Sentence {
  const plainTarget = failure.target.scheme === 'http' && skipTunnel();
  if (status === 407 || status === 401) return wantsCredentials();
  if (status === 403) return sentences(forbidden(failure), plainTarget);
  if (status === 502 || status === 504) return UNREACHABLE;
  if (status === 503) return 'Either it is overloaded, or it could not reach that server.';
  if ([400, 404, 405, 501].includes(status)) {
    const why = 'Either it does not take this CONNECT, or it is a web server and no proxy.';
    return sentences(why, plainTarget);
  }
  return undefined;
}

/** The replies are those of RFC 1928, section 6. */
function explainSocks(failure: DialFailure): Sentence {
  const { code = '', message } = failure.error;
  if (/^UND_ERR_SOCKS5_AUTH_(REJECTED|FAILED)$/.test(code) || /password required/.test(message)) {
    // undici 7 does not decode the ones in a SOCKS URL.
    return wantsCredentials(giveSocksCredentials);
  }
  if (code === 'UND_ERR_SOCKS5_VERSION') return `It does not speak SOCKS5. ${correctProxyUrl()}`;
  if (code === 'UND_ERR_SOCKS5_REPLY_2') return forbidden(failure);
  return SOCKS_OUT_OF_REACH.test(code) && UNREACHABLE;
}

export function socksFailed(failure: DialFailure): Diagnosis {
  const { error, proxy, target, took, timedOut } = failure;
  const name =
    proxy === undefined ? 'The SOCKS proxy' : `The SOCKS proxy ${authority(proxy.origin)}`;
  return diagnosis(
    'tunnel_failed',
    `${name} had opened no connection to ${authority(target)} after ${took} (${quote(error)}).`,
    timedOut &&
      target.scheme === 'https' &&
      'A TLS handshake that stalls behind it looks the same.',
    withBypass(failure, explainSocks(failure), SOCKS_OUT_OF_REACH.test(error.code ?? '')),
  );
}

export function tunnelFailed(failure: DialFailure, proxy: Origin, status?: number): Diagnosis {
  const { error, took } = failure;
  const name = `The proxy ${authority(proxy)}`;
  const connect = `the CONNECT for ${authority(failure.target)}`;
  if (status !== undefined) {
    return diagnosis(
      'tunnel_failed',
      `${name} answered ${connect} with ${status} after ${took}.`,
      withBypass(failure, explainStatus(failure, status), status >= 502 && status <= 504),
    );
  }
  if (isParserRefusal(error)) {
    return diagnosis(
      'tunnel_failed',
      `${name} answered ${connect} with something that is not HTTP (${quote(error)}).`,
      correctProxyUrl(),
    );
  }
  return diagnosis(
    'tunnel_failed',
    `${name} gave no answer to ${connect} in ${took} (${quote(error)}).`,
    'Either it drops what it will not or cannot reach, or that port is no HTTP proxy; then every host fails alike.',
    needlessProxy(failure),
  );
}

/** A proxy that takes whole requests refuses with a response, which undici turns into an error. */
export function forwardProxyRefused(proxy: Origin, target: Origin): Diagnosis {
  return diagnosis(
    'tunnel_failed',
    `The proxy ${authority(proxy)} answered the request for ${authority(target)} with 407.`,
    wantsCredentials(),
  );
}
