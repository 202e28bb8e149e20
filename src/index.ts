export type { UndiciConnectionInstrumentationConfig } from './config';
export { UndiciConnectionInstrumentation } from './instrumentation';
export { diagnosisOf } from './observe/errors';
export { traceConnections } from './trace-connections';
export type {
  AcquiredConnection,
  AcquireEvent,
  CloseEvent,
  ConnectionHooks,
  ConnectionInfo,
  ConnectionTraceResult,
  PeekFailureEvent,
  ReleaseEvent,
  RequestTimings,
  TracedRequest,
} from './trace-types';
export type { UndiciRequest, UndiciResponse } from './undici-types';
export type {
  CloseReason,
  Diagnosis,
  DiagnosisCode,
  Endpoint,
  PeekFailureKind,
} from './vocabulary';
