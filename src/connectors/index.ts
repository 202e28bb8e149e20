export type { Connector, ConnectorOptions } from './connector';
export { retryingConnector } from './retrying';
export type { ConnectAttempt, RetryingConnectorOptions } from './retrying';
export { streamConnector } from './stream';
export type { StreamPair } from './stream';
