// The TLS handshake failed: by the peer's alert, by OpenSSL's own refusal, or by a close.
import type { TlsDetails } from '../../model/facts';
import type { Diagnosis } from '../../model/vocabulary';
import { quote, type ErrorFacts } from '../../support/errors';
import { raiseConnectTimeout, sendClientCertificate } from '../common-remedies';
import { isReset } from '../errors';
import { diagnosis, remedy, sentences, type Sentence } from '../remedy';
import { certificateRefused, isCertificateError, lowerSecurityLevel } from './certificates';
import type { DialFailure } from './failure';
import { unusedProxy } from './proxy';

const usePlainHttp = remedy(
  'use-plain-http',
  "Use http:// in the {party}'s URL, or the port on which it speaks TLS.",
);
const allowHttp2 = remedy(
  'allow-http2',
  'If it speaks only HTTP/2, set `allowH2: true` on the Agent.',
);
const allowNewTls = remedy('allow-new-tls', 'If `maxVersion` is set in {options}, remove it.');
const allowOldTls = remedy(
  'allow-old-tls',
  "If it knows only TLS 1.0 or 1.1, have it turn on TLS 1.2, or set `minVersion: 'TLSv1'` and `ciphers: 'DEFAULT@SECLEVEL=0'` in {options}, which is less secure.",
);
const allowLegacyServer = remedy(
  'allow-legacy-server',
  'If it cannot be updated, set `secureOptions: crypto.constants.SSL_OP_LEGACY_SERVER_CONNECT` in {options}, which is less secure.',
);
const sendServedName = remedy(
  'send-served-name',
  'For a name that it does not serve, use one that it does in the URL, or as `servername` in {options}.',
);
const offerCipher = remedy(
  'offer-cipher',
  'For a cipher, add one of its own to `ciphers` in {options}.',
);
const certificateIfAsked = remedy(
  'send-certificate-if-asked',
  'For a client certificate, pass `cert` and `key` in {options}.',
);

type Peer = Pick<DialFailure, 'options' | 'party'>;

/** OpenSSL's reasons and what each means. The alerts are those of RFC 8446, section 6.2. */
const REASONS: [reason: RegExp, explain: (peer: Peer) => Sentence[]][] = [
  [
    /wrong version number|packet length too long|unknown protocol/,
    ({ party }) => [
      'What it sent is not TLS.',
      usePlainHttp({ party: party === 'proxy' ? 'proxy' : 'server' }),
    ],
  ],
  [
    /no application protocol/,
    () => ['It speaks TLS, but none of the HTTP versions that were offered.', allowHttp2()],
  ],
  [
    /certificate required/,
    (peer) => ['It demands a client certificate.', sendClientCertificate(peer)],
  ],
  [
    /alert (bad certificate$|unknown ca|unsupported certificate|certificate (unknown|expired|revoked))/,
    (peer) => [
      "It refused this client's certificate, or the lack of one.",
      sendClientCertificate(peer),
    ],
  ],
  [
    /alert handshake failure/,
    (peer) => [
      'It speaks TLS, and sends this alert when it wants a client certificate, shares no cipher, or does not serve the name; `openssl s_client` shows which.',
      certificateIfAsked(peer),
      offerCipher(peer),
    ],
  ],
  [
    /alert insufficient security/,
    (peer) => [
      'It speaks TLS, but accepts none of the ciphers or groups offered.',
      offerCipher(peer),
    ],
  ],
  [
    /alert protocol version|unsupported protocol|legacy sigalg/,
    (peer) => [
      'It speaks TLS, but no version that this client allows.',
      allowNewTls(peer),
      allowOldTls(peer),
    ],
  ],
  [/unrecognized name/, (peer) => ['It speaks TLS, but not for that name.', sendServedName(peer)]],
  [
    /alert internal error/,
    (peer) => [
      'It speaks TLS, and either failed or has no certificate for that name; then it happens every time.',
      sendServedName(peer),
    ],
  ],
  [
    /alert access denied/,
    () => ['It speaks TLS, and its rules, or those of a filter on the way, deny this client.'],
  ],
  [
    /bad record mac|alert decrypt(ion)? (error|failed)/,
    () => ['Data or a signature failed its check, as when something on the way alters the bytes.'],
  ],
  [/ alert |^tlsv1/, () => ['It speaks TLS, and ended the connection with that alert.']],
  [
    /unsafe legacy renegotiation disabled/,
    (peer) => [
      'It, or a proxy that inspects TLS, lacks secure renegotiation (RFC 5746), which OpenSSL 3 demands.',
      allowLegacyServer(peer),
    ],
  ],
  [
    /key too small|wrong signature type/,
    (peer) => [
      'Its key or its signature is weaker than OpenSSL accepts.',
      lowerSecurityLevel(peer),
    ],
  ],
];

export function isTlsError(error: ErrorFacts): boolean {
  return (
    error.tlsReason !== undefined ||
    isCertificateError(error.code) ||
    /^ERR_(TLS|SSL)_/.test(error.code ?? '') ||
    error.message.includes('before secure TLS connection')
  );
}

/** Under TLS 1.3, an alert about the client's certificate comes after the dial has ended well. */
export function explainTlsReason({ tlsReason = '' }: ErrorFacts, peer: Peer): Sentence {
  const explain = REASONS.find(([reason]) => reason.test(tlsReason))?.[1];
  return explain && sentences(...explain(peer));
}

export function tlsFailed(failure: DialFailure, details: TlsDetails | undefined): Diagnosis {
  const { error, peer, took } = failure;
  if (isCertificateError(error.code)) {
    return diagnosis('tls_failed', certificateRefused(failure, details));
  }
  if (failure.timedOut) {
    return diagnosis(
      'tls_failed',
      `${peer} accepted the connection but had not finished the TLS handshake after ${took}, when the dial timed out.`,
      'Either it is overloaded, which comes and goes, or the port does not speak TLS or the path drops the handshake, which happens every time.',
      unusedProxy(failure) || raiseConnectTimeout(failure),
    );
  }
  const closed =
    isReset(error) &&
    sentences(
      'It closed without a TLS alert, which does not say why: a filter on the way, a forwarded port with nothing behind it, and a server that refuses the name, the version or the client certificate all do so.',
      unusedProxy(failure),
    );
  return diagnosis(
    'tls_failed',
    `The TLS handshake with ${peer} failed after ${took} (${quote(error)}).`,
    closed || explainTlsReason(error, failure),
  );
}
