'use strict';
// The official undici instrumentation keeps its span, and this one adds the connection to it.
// OTEL_NODE_UNDICI_CONNTRACE=true node beside-auto-instrumentation.js
const { getNodeAutoInstrumentations } = require('@opentelemetry/auto-instrumentations-node');
const { NodeSDK } = require('@opentelemetry/sdk-node');
const { UndiciConnectionInstrumentation } = require('undici-conntrace');

const connections = new UndiciConnectionInstrumentation();
const automatic = getNodeAutoInstrumentations({
  // Optional. Without it, the attributes go on a child span, undici.acquire.
  '@opentelemetry/instrumentation-undici': { requestHook: connections.adoptSpan },
});
const sdk = new NodeSDK({ instrumentations: [automatic, connections] });
sdk.start();

require('./plain-app').done.then(() => sdk.shutdown());
