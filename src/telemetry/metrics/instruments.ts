import {
  ValueType,
  type Counter,
  type Histogram,
  type Meter,
  type Observable,
} from '@opentelemetry/api';
import { METRIC } from '../names';

/** The conventions' boundaries for requests and for connections. */
const REQUEST_BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];
const CONNECTION_BUCKETS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300];
/** Setup inside a data centre takes less than the smallest of those, and a queue can take more. */
const PHASE_BUCKETS = [0.001, 0.0025, ...REQUEST_BUCKETS, 30, 60];

export type CounterName = 'uses' | 'closes' | 'peekFailures' | 'diagnoses';

export type Instruments = Record<CounterName, Counter> &
  Record<'activeRequests' | 'openConnections', Observable> &
  Record<
    'requestDuration' | 'connectionDuration' | 'dnsDuration' | 'setupDuration' | 'queueDuration',
    Histogram
  >;

export function createInstruments(meter: Meter): Instruments {
  const histogram = (name: string, description: string, boundaries: number[]): Histogram =>
    meter.createHistogram(name, {
      description,
      unit: 's',
      advice: { explicitBucketBoundaries: boundaries },
    });
  const counter = (name: string, description: string, unit: string): Counter =>
    meter.createCounter(name, { description, unit, valueType: ValueType.INT });
  const level = (name: string, description: string, unit: string): Observable =>
    meter.createObservableUpDownCounter(name, { description, unit, valueType: ValueType.INT });
  return {
    requestDuration: histogram(
      METRIC.requestDuration,
      'Duration of HTTP client requests.',
      REQUEST_BUCKETS,
    ),
    connectionDuration: histogram(
      METRIC.connectionDuration,
      'How long closed connections had been open.',
      CONNECTION_BUCKETS,
    ),
    dnsDuration: histogram(
      METRIC.dnsDuration,
      'Time taken by the lookups of dials.',
      REQUEST_BUCKETS,
    ),
    setupDuration: histogram(
      METRIC.setupDuration,
      'Time from the start of a dial to its end.',
      PHASE_BUCKETS,
    ),
    queueDuration: histogram(
      METRIC.queueDuration,
      'Time spent waiting for a busy pool or connection.',
      PHASE_BUCKETS,
    ),
    activeRequests: level(METRIC.activeRequests, 'Requests started and not ended.', '{request}'),
    openConnections: level(
      METRIC.openConnections,
      'Open connections, active or idle.',
      '{connection}',
    ),
    uses: counter(METRIC.uses, 'Requests written on a connection.', '{request}'),
    closes: counter(METRIC.closes, 'Connections closed.', '{connection}'),
    peekFailures: counter(METRIC.peekFailures, 'Arrivals on idle connections.', '{failure}'),
    diagnoses: counter(
      METRIC.diagnoses,
      'Failures and warnings with a known cause.',
      '{diagnosis}',
    ),
  };
}
