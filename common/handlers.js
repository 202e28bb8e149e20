'use strict';
const major = parseInt(require('undici/package.json').version);

/** A plain handler for `dispatch()`, of the kind that the installed undici takes. */
function plainHandler({ onHeaders = () => {}, onComplete, onError }) {
  if (major < 8) {
    return { onConnect() {}, onHeaders: () => void onHeaders(), onData() {}, onComplete, onError };
  }
  return {
    onRequestStart() {},
    onResponseStart: onHeaders,
    onResponseData() {},
    onResponseEnd: onComplete,
    onResponseError: (_controller, error) => onError(error),
  };
}

const ERROR_METHOD = major < 8 ? 'onError' : 'onResponseError';

module.exports = { ERROR_METHOD, plainHandler };
