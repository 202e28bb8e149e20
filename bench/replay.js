'use strict';
// One warm request's channel messages, published again and again with no I/O. They go through
// undici's `dispatch`, and the response's bytes through the socket's `data` event, so that the
// plugin does all that it does for a real request.
const assert = require('node:assert/strict');
const { channel, subscribe, unsubscribe } = require('node:diagnostics_channel');
const undici = require('undici');
const { kDispatch } = require('undici/lib/core/symbols');
const { plainHandler } = require('../common/handlers');

const NAMES = ['client:sendHeaders', 'request:bodySent', 'request:headers', 'request:trailers'];
const [sendHeaders, bodySent, headers, trailers] = NAMES.map((name) => channel(`undici:${name}`));

async function captureWarmRequest(url) {
  const dispatcher = new undici.Client(new URL(url).origin, { keepAliveMaxTimeout: 600_000 });
  const seen = {};
  const onSend = (message) => {
    seen.sent = message;
    message.socket.once('data', (chunk) => (seen.chunk = chunk));
  };
  const onHeaders = ({ response }) => (seen.response = response);
  subscribe(sendHeaders.name, onSend);
  subscribe(headers.name, onHeaders);
  for (let sent = 0; sent < 2; sent++) await (await undici.fetch(url, { dispatcher })).text();
  unsubscribe(sendHeaders.name, onSend);
  unsubscribe(headers.name, onHeaders);
  return seen;
}

async function replayer(url) {
  const { sent, response, chunk } = await captureWarmRequest(url);
  const { request: model, socket, headers: head } = sent;
  const injected = model.headers.indexOf('traceparent');
  const callerHeaders = model.headers.slice(0, injected < 0 ? undefined : injected);

  class Replay extends undici.Client {
    [kDispatch](options, handler) {
      // undici's own constructor publishes request:create.
      const request = new model.constructor(model.origin, options, handler);
      sendHeaders.publish({ request, headers: head, socket });
      bodySent.publish({ request });
      socket.emit('data', chunk);
      headers.publish({ request, response });
      trailers.publish({ request, trailers: [] });
    }
  }
  const client = new Replay(model.origin);
  const options = { method: 'GET', path: model.path, headers: callerHeaders };
  const handler = plainHandler({ onComplete() {}, onError: assert.ifError });
  return () => client.dispatch(options, handler);
}

module.exports = { replayer };
