'use strict';
const selfsigned = require('selfsigned');

/** A fresh self-signed certificate for a few `.test` names, as options for a TLS server. */
async function makeCertificate(commonName = 'api.test') {
  const altNames = ['api.test', 'proxy.test', 'healthy.test'].map((value) => ({ type: 2, value }));
  const pems = await selfsigned.generate([{ name: 'commonName', value: commonName }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames }],
  });
  return { key: pems.private, cert: pems.cert };
}

module.exports = { makeCertificate };
