import {
  ROOT_CONTEXT,
  trace,
  type AttributeValue,
  type SpanContext,
  type Tracer,
} from '@opentelemetry/api';
import type { Settings } from '../../config/options';
import type { ConnectionFacts, PeekFailure } from '../../model/facts';
import { RateLimit } from '../../support/rate-limit';
import { redactText } from '../../support/redact';
import { connectionAttributes, peekAttributes, seconds, serverAttributes } from '../attributes';
import { ATTR, SPAN } from '../names';
import { clockOffset, isSampled, linksTo, recordSpan } from './spans';

/** Later than this, a child span would stretch the request's trace out of all proportion. */
const PEEK_UNDER_REQUEST_MS = 1000;

interface AttributeEntry {
  readonly key: string;
  readonly value: AttributeValue;
}

/** The spans of one connection. It keeps ids only, never a request or its span. */
export class ConnectionTrace {
  dial: SpanContext | undefined;
  /** The latest request written on it or, before any, the one that waits for it. */
  request: SpanContext | undefined;
  /** The connection's latest request is not that one, being ignored or without spans. */
  private requestNumber: number | undefined;
  private anySampled = false;
  private cached: { settings: Settings; list: AttributeEntry[] } | undefined;

  /** `limit` is for the faults that would start a trace although no request was sampled. */
  constructor(
    private readonly connection: ConnectionFacts,
    private readonly limit: RateLimit,
  ) {}

  usedBy(request: SpanContext): void {
    this.request = request;
    this.anySampled ||= isSampled(request);
    this.requestNumber = this.connection.requestCount;
  }

  /** Built once for all its requests. */
  attributeList(settings: Settings): readonly AttributeEntry[] {
    if (this.cached?.settings !== settings) {
      const entries = Object.entries(connectionAttributes(this.connection, settings));
      this.cached = {
        settings,
        list: entries.map(([key, value]) => ({ key, value }) as AttributeEntry),
      };
    }
    return this.cached.list;
  }

  recordPeekFailure(tracer: Tracer, failure: PeekFailure, settings: Settings): void {
    const { connection } = this;
    if (failure.diagnosis === undefined || connection.repeated) return;
    const request = this.requestNumber === connection.requestCount ? this.request : undefined;
    const recent = failure.at - (connection.idleSince ?? failure.at) <= PEEK_UNDER_REQUEST_MS;
    if (!(recent && request) && !this.mayStartTrace(SPAN.peekFailure, failure.at)) return;
    const attributes = {
      ...serverAttributes(connection.origin),
      [ATTR.connectionId]: connection.id,
      ...peekAttributes(failure, settings),
    };
    recordSpan(
      tracer,
      {
        name: SPAN.peekFailure,
        startedAt: failure.at,
        endedAt: failure.at,
        attributes,
        links: recent ? undefined : linksTo(request),
        failure: redactText(failure.diagnosis.message, settings),
      },
      recent && request ? trace.setSpanContext(ROOT_CONTEXT, request) : ROOT_CONTEXT,
      clockOffset(failure.at),
    );
  }

  recordLifetime(tracer: Tracer, settings: Settings): void {
    const { connection } = this;
    const { closed } = connection;
    if (closed === undefined || connection.repeated || settings.connectionSpans === 'none') return;
    if (!closed.fault && (settings.connectionSpans === 'faults' || !this.anySampled)) return;
    if (!this.mayStartTrace(SPAN.connection, closed.at)) return;
    const attributes = {
      ...serverAttributes(connection.origin),
      ...connectionAttributes(connection, settings),
      [ATTR.requestCount]: connection.requestCount,
      [ATTR.bytesSent]: closed.bytesSent,
      [ATTR.bytesReceived]: closed.bytesReceived,
      [ATTR.idleTime]: seconds(closed.idleMs),
      [ATTR.closeReason]: closed.reason,
      ...peekAttributes(connection.peekFailure, settings),
    };
    recordSpan(
      tracer,
      {
        name: SPAN.connection,
        startedAt: connection.firstSeenAt,
        endedAt: closed.at,
        attributes,
        links: linksTo(this.dial, connection.requestCount === 0 ? undefined : this.request),
      },
      ROOT_CONTEXT,
      clockOffset(closed.at),
    );
  }

  private mayStartTrace(name: string, at: number): boolean {
    return this.anySampled || this.limit.allows(`${name} ${this.connection.origin.url}`, at);
  }
}
