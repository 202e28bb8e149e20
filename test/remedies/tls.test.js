'use strict';
// The remedies for a certificate or a handshake that is refused.
const { constants, getDiffieHellman } = require('node:crypto');
const { writeFileSync } = require('node:fs');
const { createServer } = require('node:http');
const net = require('node:net');
const { makeCertificate } = require('../../common/certificate');
const { tempPath } = require('../../common/temp-folder');
const { isRequest, isNpm } = require('../support/clients');
const { legacyTlsServer } = require('../support/legacy-tls');
const { httpsServer, serve, tlsAlert, tlsFront } = require('../support/peers');
const { proof, sendInChild, testProofs, unprovable } = require('../support/proofs');

const code = 'tls_failed';
const DAY_MS = 86_400_000;
const ANY_CIPHER = 'DEFAULT@SECLEVEL=0';
const days = (count) => new Date(Date.now() + count * DAY_MS);
const dial = (world, url, connect) => world.send(url, { dispatcher: world.agent({ connect }) });

let chain;
const makeChain = () =>
  (chain ??= (async () => {
    const root = await makeCertificate('Test Root', { authority: {} });
    const middle = await makeCertificate('Test Middle', { authority: {}, issuer: root });
    return { root, middle, leaf: await makeCertificate('api.test', { issuer: middle }) };
  })());

/** The same server fails with the `connect` options `before`, and works with `after` added. */
const withOptions = (makeServer, after, before) => async (world) => {
  const { url } = await makeServer(world);
  const added = typeof after === 'function' ? await after(world) : after;
  return {
    fails: () => dial(world, url, before),
    remedied: () => dial(world, url, { ...before, ...added }),
  };
};

/** The server sends the certificates that `sent` names; the client trusts `trusted`, and then `ca`. */
const chainOf = (sent, trusted) => async (world) => {
  const all = await makeChain();
  const cert = sent.map((name) => all[name].cert).join('');
  const { url } = await httpsServer(world, { key: all.leaf.key, cert });
  const needed = all.root.cert + (sent.includes('middle') ? '' : all.middle.cert);
  return {
    fails: () => dial(world, url, { ca: all[trusted]?.cert }),
    remedied: () => dial(world, url, { ca: needed }),
  };
};

/** The server has a certificate from `makeFaulty(root)`, and then a sound one from the same root. */
const replaced = (makeFaulty) => async (world) => {
  const { root } = await makeChain();
  const send = async (certificate) =>
    dial(world, (await httpsServer(world, { ...certificate, ciphers: ANY_CIPHER })).url, {
      ca: root.cert,
    });
  return {
    fails: async () => send(await makeFaulty(root)),
    remedied: async () => send(await makeCertificate('api.test', { issuer: root })),
  };
};
const leafWith = (options) => (issuer) => makeCertificate('api.test', { issuer, ...options });

async function under(root, ...authorities) {
  let [issuer, above] = [root, ''];
  for (const [index, options] of authorities.entries()) {
    issuer = await makeCertificate(`Middle ${index}`, { authority: {}, issuer, ...options });
    above = issuer.cert + above;
  }
  const leaf = await makeCertificate('api.test', { issuer });
  return { key: leaf.key, cert: leaf.cert + above };
}

const wantsCertificate = (maxVersion) => async (world) =>
  httpsServer(world, { requestCert: true, ca: (await world.certificate()).cert, maxVersion });
const ownCertificate = (world) => world.certificate();

/** Where OpenSSL sends alert 40 for a missing certificate, other servers send `alert`. */
const refusesWith = (alert) => async (world) => {
  const { port } = await wantsCertificate('TLSv1.2')(world);
  const front = net.createServer((socket) => {
    const upstream = net.connect(port, '127.0.0.1').on('error', () => {});
    socket.on('close', () => upstream.destroy()).pipe(upstream);
    upstream.on('data', (bytes) =>
      socket.write(bytes.equals(tlsAlert(40)) ? tlsAlert(alert) : bytes),
    );
  });
  return serve(world, front, { secure: true });
};

const servesOneName = (alert) => (world) =>
  tlsFront(world, (hello, socket, pass) =>
    hello.includes('healthy.test') ? pass() : socket.end(tlsAlert(alert)),
  );

/** PEM parameters for a 1024-bit Diffie-Hellman group: a DER sequence of the prime and 2. */
function smallGroup() {
  const prime = getDiffieHellman('modp2').getPrime('hex');
  const der = Buffer.from(`30818702818100${prime}020102`, 'hex').toString('base64');
  return `-----BEGIN DH PARAMETERS-----\n${der}\n-----END DH PARAMETERS-----\n`;
}

const weakServer = (keySize, more) => async (world) => {
  const weak = await makeCertificate('api.test', { keyType: 'rsa', keySize });
  const server = await httpsServer(world, { ...weak, ciphers: ANY_CIPHER, ...more });
  world.trusted = weak;
  return server;
};

const CAMELLIA = 'ECDHE-ECDSA-CAMELLIA128-SHA256';

const EXPIRED = { notBeforeDate: days(-9), notAfterDate: days(-2) };

testProofs(module, [
  proof(
    'trust-issuer',
    'a self-signed certificate',
    {
      code,
      message:
        /for "CN=api\.test", issued by "CN=api\.test", and valid from 2\d+-.* to 2.*self-signed/,
    },
    withOptions(httpsServer, async (world) => ({ ca: world.trusted.cert }), { ca: undefined }),
  ),
  ...[
    ['SELF_SIGNED_CERT_IN_CHAIN', ['leaf', 'middle', 'root']],
    ['UNABLE_TO_GET_ISSUER_CERT_LOCALLY', ['leaf', 'middle']],
    ['UNABLE_TO_GET_ISSUER_CERT', ['leaf', 'middle'], 'middle'],
    ['UNABLE_TO_VERIFY_LEAF_SIGNATURE', ['leaf']],
  ].map(([error, sent, trusted]) =>
    proof(
      'trust-issuer',
      error,
      {
        code,
        message: new RegExp(`\\(${error}: .*issued by "CN=Test Middle"`),
        not: /use-system-ca/,
      },
      chainOf(sent, trusted),
    ),
  ),
  proof(
    'trust-issuer',
    'by NODE_EXTRA_CA_CERTS',
    { code, only: (client) => !isNpm(client) },
    async (world) => {
      const { url } = await httpsServer(world);
      const file = tempPath('trusted.pem');
      writeFileSync(file, world.trusted.cert);
      return {
        fails: () => sendInChild(url),
        remedied: () => sendInChild(url, { env: { NODE_EXTRA_CA_CERTS: file } }),
      };
    },
  ),
  proof('send-chain', 'a server that leaves out the intermediate', { code }, async (world) => {
    const { root, middle, leaf } = await makeChain();
    const send = async (cert) =>
      dial(world, (await httpsServer(world, { ...leaf, cert })).url, { ca: root.cert });
    return { fails: () => send(leaf.cert), remedied: () => send(leaf.cert + middle.cert) };
  }),
  ...Object.entries({
    'is removed': { headers: {} },
    'is overridden': { servername: 'api.test' },
  }).map(([how, change]) =>
    proof(
      'drop-host-header',
      `a forwarded Host header ${how}`,
      { code, only: (client) => isRequest(client) && (client.atLeast(6) || !change.servername) },
      async (world) => {
        const { url } = await httpsServer(world);
        const send = (more) =>
          world.send(url, { dispatcher: world.agent(), headers: { host: 'front.test' }, ...more });
        return { fails: send, remedied: () => send(change) };
      },
    ),
  ),
  ...['other.test', '127.0.0.1'].map((name) =>
    proof(
      'use-covered-name',
      `${name} is not in the certificate`,
      { code },
      withOptions((world) => httpsServer(world, {}, { name }), { servername: 'api.test' }),
    ),
  ),
  ...[
    ['has expired', /It has expired by this host's clock, which says 2/, leafWith(EXPIRED)],
    [
      'is not yet valid',
      /It is not yet valid/,
      leafWith({ notBeforeDate: days(2), notAfterDate: days(9) }),
    ],
    ['has an expired issuer', /above it in the chain has expired/, (root) => under(root, EXPIRED)],
    ['is for clients', /INVALID_PURPOSE/, leafWith({ usage: 'clientAuth' })],
    [
      'has too long a chain',
      /PATH_LENGTH/,
      (root) => under(root, { authority: { pathLenConstraint: 0 } }, {}),
    ],
    ['is signed with SHA-1', /too weak/, leafWith({ algorithm: 'sha1' })],
  ].map(([fault, message, make]) =>
    proof('replace-certificate', `one that ${fault}`, { code, message }, replaced(make)),
  ),
  unprovable('correct-clock', "OpenSSL reads the system's clock, which a test must not set."),
  proof(
    'lower-security-level',
    'a short RSA key',
    { code, message: /too weak/ },
    withOptions(weakServer(768), { ciphers: ANY_CIPHER }),
  ),
  proof(
    'lower-security-level',
    'a small Diffie-Hellman group',
    { code, message: /dh key too small/ },
    withOptions(
      weakServer(2048, { dhparam: smallGroup(), maxVersion: 'TLSv1.2', ciphers: 'DHE@SECLEVEL=0' }),
      { ciphers: ANY_CIPHER },
      // This is the default from Node 24.
      { ciphers: 'DEFAULT@SECLEVEL=2' },
    ),
  ),
  proof(
    'use-plain-http',
    'https to a plain port',
    { code, not: /routines|\.c:/ },
    async (world) => {
      const { url } = await serve(
        world,
        createServer((_request, response) => response.end()),
      );
      return {
        fails: () => world.send(url.replace('http', 'https')),
        remedied: () => world.send(url),
      };
    },
  ),
  proof(
    'allow-http2',
    'a server of HTTP/2 alone',
    { code, message: /speaks TLS/ },
    async (world) => {
      const { url } = await world.http2Server((stream) => stream.end(stream.respond()));
      const send = (allowH2) => world.send(url, { dispatcher: world.agent({ allowH2 }) });
      return { fails: () => send(false), remedied: () => send(true) };
    },
  ),
  proof(
    'send-certificate-if-asked',
    'a server that wants one, under TLS 1.2',
    { code, message: /\(ERR_SSL_\S+HANDSHAKE_FAILURE: \S+ alert handshake failure\)/ },
    withOptions(wantsCertificate('TLSv1.2'), ownCertificate),
  ),
  ...[42, 48, 116].map((alert) =>
    proof(
      'send-client-certificate',
      `alert ${alert}`,
      { code },
      withOptions(refusesWith(alert), ownCertificate),
    ),
  ),
  proof(
    'send-client-certificate',
    'a server that wants one, under TLS 1.3',
    { code, message: /certificate required/ },
    withOptions(wantsCertificate('TLSv1.3'), ownCertificate),
  ),
  proof(
    'send-client-certificate',
    'a server that closes on one that it does not trust',
    { code: 'closed_without_response' },
    async (world) =>
      withOptions(wantsCertificate('TLSv1.3'), ownCertificate, (await makeChain()).leaf)(world),
  ),
  proof(
    'offer-cipher',
    'a server with a cipher that Node leaves out',
    { code },
    withOptions((world) => httpsServer(world, { maxVersion: 'TLSv1.2', ciphers: CAMELLIA }), {
      ciphers: CAMELLIA,
    }),
  ),
  proof('allow-new-tls', 'a client that stops at TLS 1.2', { code }, async (world) => {
    const { url } = await httpsServer(world, { minVersion: 'TLSv1.3' });
    const send = (connect) => world.send(url, { dispatcher: world.agent({ connect }) });
    return { fails: () => send({ maxVersion: 'TLSv1.2' }), remedied: () => send({}) };
  }),
  proof(
    'allow-old-tls',
    'a server of TLS 1.0',
    { code },
    withOptions(
      (world) =>
        httpsServer(world, { minVersion: 'TLSv1', maxVersion: 'TLSv1', ciphers: ANY_CIPHER }),
      { minVersion: 'TLSv1', ciphers: ANY_CIPHER },
    ),
  ),
  proof(
    'allow-legacy-server',
    'an appliance without secure renegotiation',
    { code },
    withOptions(
      async (world) => serve(world, legacyTlsServer(await world.certificate()), { secure: true }),
      { secureOptions: constants.SSL_OP_LEGACY_SERVER_CONNECT },
    ),
  ),
  ...[112, 80].map((alert) =>
    proof(
      'send-served-name',
      `alert ${alert} for another name`,
      { code },
      withOptions(servesOneName(alert), { servername: 'healthy.test' }),
    ),
  ),
  proof(
    'raise-connect-timeout',
    'a slow handshake',
    { code, alone: true, only: (client) => !client.isFetch },
    withOptions(
      (world) => tlsFront(world, (_hello, _socket, pass) => setTimeout(pass, 2500).unref()),
      { timeout: 20_000 },
      { timeout: 500 },
    ),
  ),
]);
