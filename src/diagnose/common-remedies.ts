// The remedies that several families of causes share.
import { remedy } from './remedy';

export const unblockEventLoop = remedy(
  'unblock-event-loop',
  'Move the blocking work off the main thread, to a Worker or an asynchronous call.',
);

export const raiseConnectTimeout = remedy(
  'raise-connect-timeout',
  'If it is only slow, raise `timeout` in {options}.',
);

export const sendClientCertificate = remedy(
  'send-client-certificate',
  'Pass a client certificate that it trusts, as `cert` and `key` in {options}.',
);

export const retryIfSafe = remedy(
  'retry-if-safe',
  'The request may have been processed, so retry it only if it is safe to repeat.',
);

export const waitForRequest = remedy(
  'wait-for-request',
  'If the port is the right one, have the server read a request before it answers.',
);
