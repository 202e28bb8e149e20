'use strict';
// Each family of a dial's errors, from its own list, and what the process knows beside them.
const assert = require('node:assert/strict');
const net = require('node:net');
const { diagnosisOf } = require('undici-conntrace');
const { makeCertificate } = require('../../common/certificate');
const { stubLookup } = require('../../common/loopback');
const { traced } = require('../support/harness');
const { failingLookup, httpsServer, setEnv, tlsAlert, tlsFront } = require('../support/peers');
const { REFUSING, SILENT } = require('../support/world');

/** The list in Node's documentation of the tls module. */
const CERTIFICATE_ERRORS =
  `UNABLE_TO_GET_ISSUER_CERT UNABLE_TO_GET_CRL UNABLE_TO_DECRYPT_CERT_SIGNATURE
  UNABLE_TO_DECRYPT_CRL_SIGNATURE UNABLE_TO_DECODE_ISSUER_PUBLIC_KEY CERT_SIGNATURE_FAILURE
  CRL_SIGNATURE_FAILURE CERT_NOT_YET_VALID CERT_HAS_EXPIRED CRL_NOT_YET_VALID CRL_HAS_EXPIRED
  ERROR_IN_CERT_NOT_BEFORE_FIELD ERROR_IN_CERT_NOT_AFTER_FIELD ERROR_IN_CRL_LAST_UPDATE_FIELD
  ERROR_IN_CRL_NEXT_UPDATE_FIELD OUT_OF_MEM DEPTH_ZERO_SELF_SIGNED_CERT SELF_SIGNED_CERT_IN_CHAIN
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY UNABLE_TO_VERIFY_LEAF_SIGNATURE CERT_CHAIN_TOO_LONG CERT_REVOKED
  INVALID_CA PATH_LENGTH_EXCEEDED INVALID_PURPOSE CERT_UNTRUSTED CERT_REJECTED HOSTNAME_MISMATCH`.split(
    /\s+/,
  );
/** The fatal alerts of RFC 8446. */
const ALERTS = [
  10, 20, 22, 40, 42, 43, 44, 45, 46, 47, 48, 49, 50, 51, 70, 71, 80, 86, 109, 110, 112, 113, 115,
  116, 120,
];
const LOOKUP_ERRORS =
  'ENOTFOUND ENODATA EAI_AGAIN EAI_FAIL ESERVFAIL EREFUSED ETIMEOUT EINVAL EBUSY EMFILE ENFILE'.split(
    ' ',
  );
const CONNECT_ERRORS =
  'ECONNREFUSED ENETUNREACH EHOSTUNREACH EHOSTDOWN ENETDOWN EACCES EPERM ECONNRESET EAFNOSUPPORT EINVAL ENOBUFS EMFILE ENFILE'.split(
    ' ',
  );

/** What is left of a message after the parenthesis that quotes the error. */
const explanation = ({ message }) => message.slice(message.indexOf(').') + 2).trim();

async function dial(world, url, connect) {
  const { error } = await world.send(url, { dispatcher: world.agent({ connect }) });
  return diagnosisOf(error);
}
const failWith = (fields) => (_options, callback) =>
  callback(Object.assign(new Error('failed'), fields));

traced('every certificate error that Node documents has a meaning', {}, async (world) => {
  const { url } = await httpsServer(world);
  for (const code of CERTIFICATE_ERRORS) {
    const checkServerIdentity = () => Object.assign(new Error('refused'), { code });
    const found = await dial(world, url, { checkServerIdentity });
    assert.equal(found.code, 'tls_failed');
    assert.match(explanation(found), /^It is for "CN=api\.test", .* UTC\. [A-Z]/, code);
  }
});

traced(
  'every alert is quoted by its reason alone, and none blames the port',
  {},
  async (world, recorder) => {
    let alert;
    const { url } = await tlsFront(world, (_hello, socket) => socket.end(tlsAlert(alert)));
    for (alert of ALERTS) {
      const found = await dial(world, url);
      assert.equal(found.code, 'tls_failed');
      assert.notEqual(explanation(found), '', found.message);
      assert.doesNotMatch(found.message, /not TLS|http:\/\//);
    }
    for (const { attributes, status, message } of recorder.spans.filter((span) => span.failed)) {
      assert.match(attributes['error.type'], /^ERR_SSL_/);
      assert.doesNotMatch(`${status.message} ${message}`, /SSL routines|\.c:\d/);
    }
  },
);

traced(
  'each code of a lookup and of a connect has a meaning, and an unknown one has none',
  {},
  async (world) => {
    setEnv(world, {});
    const url = `http://api.test:${await world.closedPort()}`;
    const families = [
      ['dns_failed', LOOKUP_ERRORS, (code) => ({ lookup: failingLookup(code) })],
      ['tcp_failed', CONNECT_ERRORS, (code) => failWith({ code, syscall: 'connect' })],
    ];
    for (const [expected, codes, connect] of families) {
      for (const code of [...codes, 'EUNHEARD']) {
        const found = await dial(world, url, connect(code));
        assert.equal(found.code, expected);
        assert.equal(explanation(found) === '', code === 'EUNHEARD', found.message);
      }
    }
  },
);

traced('a refused certificate is on the handshake span, as text', {}, async (world, recorder) => {
  const hostile = await makeCertificate('a\x1b[2Jb');
  const { message } = await dial(world, (await httpsServer(world, hostile)).url, { ca: undefined });
  const [{ attributes, failed }] = recorder.named('undici.tls');
  assert.equal(failed, true);
  assert.match(attributes['tls.server.issuer'], /^CN=a\\.+2Jb$/);
  assert.equal(attributes['tls.server.subject'], attributes['tls.server.issuer']);
  assert.ok(attributes['tls.server.not_before'] < attributes['tls.server.not_after']);
  assert.match(message, /^[ -~]+$/);
});

traced(
  'no address goes out where none may',
  { options: { recordAddresses: false } },
  async (world, recorder) => {
    const byAddress = await makeCertificate('127.0.0.9', { names: ['127.0.0.9', '::1'] });
    await dial(world, (await httpsServer(world, byAddress)).url, { ca: byAddress.cert });
    const port = await world.closedPort();
    for (const addresses of [[REFUSING], ['::1'], ['::1', REFUSING]]) {
      await dial(world, `http://api.test:${port}`, { lookup: stubLookup(addresses) });
    }
    assert.equal(recorder.requests.filter((request) => request.code).length, 4);
    assert.doesNotMatch(JSON.stringify(recorder.spans), /127\.0\.0|::1/);
  },
);

traced('a proxy variable is named when a direct dial times out', {}, async (world) => {
  setEnv(world, { HTTPS_PROXY: 'http://user:secret@proxy.test:1' });
  const url = `https://api.test:${await world.silentPort()}`;
  const { code, message } = await dial(world, url, { lookup: stubLookup([SILENT]), timeout: 2000 });
  assert.equal(code, 'tcp_failed');
  assert.match(message, /HTTPS_PROXY is set, but this dial did not use it.*EnvHttpProxyAgent/);
  assert.doesNotMatch(message, /secret|proxy\.test|dropped/);
  assert.equal(
    message.includes('NODE_USE_ENV_PROXY'),
    process.allowedNodeEnvironmentFlags.has('--use-env-proxy'),
  );
});

for (const [name, variables, url, named] of [
  ['for another scheme', { HTTPS_PROXY: 'set' }, 'http://api.test', false],
  ['that https falls back on', { http_proxy: 'set' }, 'https://api.test', true],
  [
    'with the host in NO_PROXY',
    { HTTP_PROXY: 'set', NO_PROXY: 'a.b, .test' },
    'http://api.test',
    false,
  ],
  [
    'with another port in NO_PROXY',
    { HTTP_PROXY: 'set', NO_PROXY: 'api.test:81' },
    'http://api.test',
    true,
  ],
  ['for this host', { HTTP_PROXY: 'set' }, 'http://localhost', false],
]) {
  traced(`a proxy variable ${name} is ${named ? '' : 'not '}named`, {}, async (world) => {
    setEnv(world, variables);
    const { message } = await dial(world, url, { lookup: failingLookup('ENOTFOUND') });
    assert.equal(message.includes('is set'), named, message);
  });
}

traced(
  'a connector that dials elsewhere does not put the blame on the server',
  {},
  async (world) => {
    const port = await world.closedPort();
    const connect = (_options, callback) => net.connect(port, REFUSING).on('error', callback);
    const { message } = await dial(world, 'http://api.test', connect);
    assert.match(
      message,
      /^Connecting to 127\.0\.0\.3:\d+ \(which the connector dials for api\.test:80\)/,
    );
  },
);
