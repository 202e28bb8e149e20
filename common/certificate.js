'use strict';
// Certificates made at run time, for loopback servers.
const { isIP } = require('node:net');
const selfsigned = require('selfsigned');

/**
 * A fresh certificate, as options for a TLS server. Unless told otherwise it is self-signed and
 * for a few `.test` names. `authority` lets it sign others, and `issuer` is one made that way.
 */
async function makeCertificate(
  commonName = 'api.test',
  { names = ['api.test', 'proxy.test', 'healthy.test'], authority, issuer, usage, ...more } = {},
) {
  const altNames = names.map((name) =>
    isIP(name) ? { type: 7, ip: name } : { type: 2, value: name },
  );
  const extensions = authority
    ? [{ name: 'basicConstraints', cA: true, ...authority }]
    : [{ name: 'subjectAltName', altNames }];
  if (usage) extensions.push({ name: 'extKeyUsage', [usage]: true });
  const pems = await selfsigned.generate([{ name: 'commonName', value: commonName }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions,
    ca: issuer,
    ...more,
  });
  return { key: pems.private, cert: `${pems.cert}\n` };
}

module.exports = { makeCertificate };
