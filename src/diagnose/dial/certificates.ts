// This process refused the peer's certificate. The table has every code in Node's list of X.509
// certificate errors.
import type { TlsDetails } from '../../model/facts';
import { quote } from '../../support/errors';
import { escapeText, shorten } from '../../support/escape';
import { remedy, sentences, type Sentence } from '../remedy';
import type { DialFailure } from './failure';

const LONGEST_NAME = 120;

const trustIssuer = remedy(
  'trust-issuer',
  'If you trust it, start Node with NODE_EXTRA_CA_CERTS naming a PEM file of {certificate}, or pass that as `ca` in {options}.',
);
const sendChain = remedy(
  'send-chain',
  'If the issuer is an intermediate, as a public one is, have the server send its whole chain.',
);
const useCoveredName = remedy(
  'use-covered-name',
  'Use a name that it covers in the URL, or as `servername` in {options}.',
);
const dropHostHeader = remedy(
  'drop-host-header',
  "Remove that header, or pass a name that the certificate covers as `servername` in the request's own options.",
);
const replaceCertificate = remedy(
  'replace-certificate',
  'Have the server present a new certificate, with a valid chain.',
);
const correctClock = remedy('correct-clock', "If that is not the time, correct this host's clock.");
export const lowerSecurityLevel = remedy(
  'lower-security-level',
  "If the server cannot be changed, set `ciphers: 'DEFAULT@SECLEVEL=0'` in {options}, which is less secure.",
);

type Explain = (failure: DialFailure, certificate: TlsDetails | undefined) => Sentence;

const minute = (time: number | string): string =>
  `${new Date(time).toISOString().slice(0, 16).replace('T', ' ')} UTC`;

function trust({ options, process }: DialFailure, certificate: string): string {
  return sentences(
    trustIssuer({ certificate, options }),
    process.extraCaCertsSet &&
      'That variable is set now, but Node reads it only at its start, and ignores it where `ca` is passed.',
  );
}

const untrusted =
  (meaning: string): Explain =>
  (failure) =>
    sentences(meaning, trust(failure, "the issuer's root certificate"));

const faulty =
  (meaning: string): Explain =>
  () =>
    sentences(meaning, replaceCertificate());

const outOfDate =
  (state: string): Explain =>
  ({ process: { wallTime } }, { notBefore, notAfter } = { resumed: false }) => {
    const leafIsValid =
      Date.parse(notBefore ?? '') <= wallTime && wallTime <= Date.parse(notAfter ?? '');
    const which = leafIsValid ? 'A certificate above it in the chain' : 'It';
    return sentences(
      `${which} ${state} by this host's clock, which says ${minute(wallTime)}.`,
      correctClock(),
      replaceCertificate(),
    );
  };

const wrongName: Explain = ({ error, options, otherHost, party }, certificate) =>
  sentences(
    // For an IP address, Node's message lists only the certificate's addresses.
    !error.message.includes('DNS:') &&
      certificate?.names !== undefined &&
      `It covers ${shorten(escapeText(certificate.names), LONGEST_NAME)}.`,
    otherHost !== undefined && party === 'server'
      ? `undici checks it against the request's Host header, ${shorten(escapeText(otherHost), LONGEST_NAME)}, and not against the URL. ${dropHostHeader()}`
      : useCoveredName({ options }),
  );
const revocationList: Explain = () =>
  'The fault is in the revocation list that was passed as `crl`: it is missing for an issuer, out of date or damaged.';
const badSignature = faulty("A signature in its chain does not match the issuer's key.");
const badDate = faulty('A date in its chain is malformed.');
const longChain = faulty('Its chain is longer than one of the issuers, or OpenSSL, allows.');
const distrusted: Explain = () =>
  "This host's trust store marks its root as not to be trusted for servers.";

const CERTIFICATE_ERRORS: Record<string, Explain | undefined> = {
  DEPTH_ZERO_SELF_SIGNED_CERT: (failure) =>
    sentences('It is self-signed.', trust(failure, 'that certificate')),
  SELF_SIGNED_CERT_IN_CHAIN: untrusted(
    'Its root is unknown to Node, as that of a private CA or of a proxy that inspects TLS is.',
  ),
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: untrusted(
    'Its chain leads to no root that Node knows, as with a private CA or a proxy that inspects TLS.',
  ),
  UNABLE_TO_GET_ISSUER_CERT: untrusted(
    'An intermediate of its chain is trusted, but not the root.',
  ),
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: (failure) =>
    sentences(
      'It came without a chain, and Node does not know its issuer.',
      sendChain(),
      trust(failure, "the issuer's certificate and those above it"),
    ),
  ERR_TLS_CERT_ALTNAME_INVALID: wrongName,
  HOSTNAME_MISMATCH: wrongName,
  CERT_HAS_EXPIRED: outOfDate('has expired'),
  CERT_NOT_YET_VALID: outOfDate('is not yet valid'),
  CERT_REVOKED: faulty('Its issuer has revoked it.'),
  CERT_SIGNATURE_FAILURE: badSignature,
  UNABLE_TO_DECRYPT_CERT_SIGNATURE: badSignature,
  UNABLE_TO_DECODE_ISSUER_PUBLIC_KEY: faulty("Its issuer's key cannot be read."),
  ERROR_IN_CERT_NOT_BEFORE_FIELD: badDate,
  ERROR_IN_CERT_NOT_AFTER_FIELD: badDate,
  ERR_TLS_CERT_ALTNAME_FORMAT: faulty('Its list of names is malformed.'),
  CERT_CHAIN_TOO_LONG: longChain,
  PATH_LENGTH_EXCEEDED: longChain,
  INVALID_CA: faulty('One of its issuers is not marked as a certificate authority.'),
  INVALID_PURPOSE: faulty('It, or one of its issuers, is not meant for that use.'),
  CERT_UNTRUSTED: distrusted,
  CERT_REJECTED: distrusted,
  UNABLE_TO_GET_CRL: revocationList,
  UNABLE_TO_DECRYPT_CRL_SIGNATURE: revocationList,
  CRL_SIGNATURE_FAILURE: revocationList,
  CRL_NOT_YET_VALID: revocationList,
  CRL_HAS_EXPIRED: revocationList,
  ERROR_IN_CRL_LAST_UPDATE_FIELD: revocationList,
  ERROR_IN_CRL_NEXT_UPDATE_FIELD: revocationList,
  OUT_OF_MEM: () => 'OpenSSL ran out of memory, which says nothing about the certificate.',
  // Node has no code of its own for OpenSSL's newer checks.
  UNSPECIFIED: ({ error, options }) =>
    error.message.includes('too weak') &&
    sentences(replaceCertificate(), lowerSecurityLevel({ options })),
};

export function isCertificateError(code = ''): boolean {
  return Object.hasOwn(CERTIFICATE_ERRORS, code);
}

function identify({ subject, issuer, notBefore, notAfter }: TlsDetails): Sentence {
  const name = (text = 'no name'): string => `"${shorten(escapeText(text), LONGEST_NAME)}"`;
  if (notBefore === undefined || notAfter === undefined) return undefined;
  return `It is for ${name(subject)}, issued by ${name(issuer)}, and valid from ${minute(notBefore)} to ${minute(notAfter)}.`;
}

/** `certificate` is undefined where the handshake was not seen, as inside a tunnel. */
export function certificateRefused(
  failure: DialFailure,
  certificate: TlsDetails | undefined,
): string {
  const { error, peer } = failure;
  // Newer versions of Node add advice of their own after a semicolon.
  const reason = quote({ ...error, message: error.message.replace(/; if the root CA.*/s, '') });
  return sentences(
    `The certificate of ${peer} was refused (${reason}).`,
    certificate && identify(certificate),
    CERTIFICATE_ERRORS[error.code ?? '']?.(failure, certificate),
  );
}
