import { trace, type Context, type Span } from '@opentelemetry/api';
import type { Settings } from '../config/options';
import type { ConnectionUse, DialFacts, RequestFacts } from '../model/facts';
import type { RequestObserver } from '../model/observer';
import type { UndiciRequest, UndiciResponse } from '../model/undici-types';
import type { Diagnosis } from '../model/vocabulary';
import { flatHeaders } from '../observe';
import type { Cell } from './metrics/tally';
import { HEADER_ATTR } from './names';
import { callHook, captureHeaders, errorType, knownMethod } from './spans/client-span';
import type { ConnectionTrace } from './spans/connection-trace';
import { RequestSpans } from './spans/request-spans';
import { clockOffset, NO_SPAN } from './spans/spans';
import type { Telemetry } from './telemetry';
import { hasAnyHeader, spanIn, traceFields } from './tracers/propagation';
import { isChildSpan, type Contested } from './tracers/rival';

/** Decides whose request it is, ours or a rival's, and turns its facts into spans and metrics. */
export class RequestTelemetry implements RequestObserver, Contested {
  readonly method: string;
  readonly offset: number;
  /** As they were at its start, so that one request is never half this and half that. */
  readonly settings: Settings;
  private readonly spans: RequestSpans;
  /** Undecided while it waits in a pool. */
  private ignored: boolean | undefined;
  private recordsDuration = false;
  private active: Cell | undefined;
  private connection: ConnectionTrace | undefined;
  private callerSetHeaders = false;

  constructor(
    readonly owner: Telemetry,
    readonly request: RequestFacts,
    readonly parent: Context,
    private standIn: (() => UndiciRequest) | undefined,
  ) {
    this.settings = owner.settings;
    this.method = knownMethod(request.method);
    this.offset = clockOffset(request.dispatchedAt);
    this.spans = new RequestSpans(owner.tracer(), this);
    // The hook wants undici's request object, which a queued request does not have yet.
    if (this.settings.ignoreRequestHook === undefined) this.countAsActive();
  }

  onCreate(raw: UndiciRequest, callerHeaders: unknown): boolean {
    const { spans, settings } = this;
    const { rival } = this.owner;
    this.standIn = undefined;
    if (this.isIgnored(raw)) return false;

    const fields = traceFields();
    let traced = hasAnyHeader(flatHeaders(raw.headers), fields);
    if (settings.mode !== 'standalone') {
      const rivalSpan = traced ? rival.spanInHeaders(raw, callerHeaders, this.parent) : undefined;
      const adopted = rival.spanHandedOver(raw);
      if (adopted !== undefined || rivalSpan !== undefined) {
        this.recordsDuration = false;
        if (adopted === undefined) spans.accompany(rivalSpan);
        else spans.adopt(adopted);
        return true;
      }
    }
    const presence = settings.mode === 'auto' ? rival.presence() : 'none';
    if (settings.mode !== 'companion' && presence === 'none') {
      const span = this.startClient(raw);
      if (settings.requestHook ?? settings.startSpanHook) {
        callHook(settings.requestHook, span, raw);
        traced = hasAnyHeader(flatHeaders(raw.headers), fields);
      }
      spans.propagate(span, raw, traced);
    } else if (this.mayHaveSpans()) {
      // A rival that is known to propagate has passed this request over, and so do we.
      const passedOver =
        fields.length > 0 &&
        (presence === 'seen' || (presence === 'suspected' && !this.hasParent()));
      if (!passedOver) spans.accompany(undefined);
    }
    this.callerSetHeaders = traced;
    if (settings.mode !== 'standalone') rival.contest(raw, this);
    return true;
  }

  onDial(dial: DialFacts): void {
    if (!this.owner.leading) return;
    if (this.settings.connectionMetrics) this.owner.metrics.dialEnded(dial);
    const dialSpan = this.spans.recordDial(dial);
    if (dial.connection !== undefined) this.follow(dial.connection).dial = dialSpan;
  }

  onWrite(use: ConnectionUse, raw: UndiciRequest): void {
    const { settings, spans, request } = this;
    this.owner.rival.settle(this);
    const rewritten = this.connection !== undefined;
    this.connection = this.follow(use.connection);
    if (settings.connectionMetrics) {
      this.owner.metrics.count('uses', use.connection.origin, use.reused);
      if (request.queue && !rewritten) this.owner.metrics.queued(request.target, request.queue);
    }
    const span = spans.clientSpan;
    if (span) captureHeaders(span, raw.headers, settings.requestHeaders, HEADER_ATTR.request);
  }

  onResponse(raw: UndiciRequest, response: UndiciResponse): void {
    const { responseHook, responseHeaders } = this.settings;
    const span = this.spans.clientSpan;
    if (span === undefined) return;
    if (responseHook) callHook(responseHook, span, { request: raw, response });
    captureHeaders(span, response.headers, responseHeaders, HEADER_ATTR.response);
  }

  onWarning(warning: Diagnosis): void {
    const inPool = this.standIn !== undefined;
    if (!this.settleInPool()) return;
    this.countDiagnosis(warning);
    // A rival has no span yet for a request that waits in a pool.
    this.spans.recordWarning(warning, inPool && this.mayHaveSpans());
  }

  onEnd(): void {
    const { request, settings } = this;
    const { metrics } = this.owner;
    this.owner.rival.settle(this);
    const reported = request.outcome === undefined ? this.ignored === false : this.settleInPool();
    if (this.active !== undefined) this.active.value--;
    if (!reported) return;
    if (request.diagnosis !== undefined) this.countDiagnosis(request.diagnosis);
    if (request.queue && request.use === undefined && settings.connectionMetrics) {
      metrics.queued(request.target, request.queue);
    }
    this.spans.end(this.connection);
    if (this.recordsDuration && request.outcome !== undefined) {
      metrics.requestEnded(request, this.method, errorType(request));
    }
  }

  rivalAddsHeader(raw: UndiciRequest, name: string, value: string): boolean {
    const span = spanIn({ [name]: value });
    if (span !== undefined && !isChildSpan(span, this.parent)) {
      return !hasAnyHeader(flatHeaders(raw.headers), [name]);
    }
    this.concede(raw);
    this.spans.noteRivalHeader(name, value);
    return !this.callerSetHeaders;
  }

  rivalHandsOver(raw: UndiciRequest, span: Span): void {
    this.concede(raw);
    this.spans.adopt(span);
  }

  private hasParent(): boolean {
    const span = trace.getSpanContext(this.parent);
    return span !== undefined && trace.isSpanContextValid(span);
  }

  private mayHaveSpans(): boolean {
    return !this.settings.requireParent || this.hasParent();
  }

  private startClient(raw: UndiciRequest): Span {
    this.recordsDuration = true;
    return this.mayHaveSpans() ? this.spans.startClient(raw) : NO_SPAN;
  }

  private isIgnored(raw: UndiciRequest): boolean {
    const hook = this.settings.ignoreRequestHook;
    this.ignored ??= hook !== undefined && Boolean(callHook(hook, raw));
    if (!this.ignored) this.countAsActive();
    return this.ignored;
  }

  /** A request with news while it waits in a pool needs its span early. False if it is ignored. */
  private settleInPool(): boolean {
    const raw = this.standIn?.();
    if (raw === undefined) return this.ignored === false;
    if (this.isIgnored(raw)) return false;
    const { mode } = this.settings;
    if (mode === 'standalone' || (mode === 'auto' && this.owner.rival.presence() === 'none')) {
      this.startClient(raw);
    } else if (this.request.outcome !== undefined && this.mayHaveSpans()) {
      this.spans.accompany(undefined);
    }
    return true;
  }

  private countAsActive(): void {
    if (!this.settings.connectionMetrics) return;
    this.active ??= this.owner.metrics.requestStarted(this.request.target, this.method);
  }

  private countDiagnosis({ code }: Diagnosis): void {
    if (this.settings.connectionMetrics)
      this.owner.metrics.count('diagnoses', this.request.target, code);
  }

  private follow(connection: ConnectionUse['connection']): ConnectionTrace {
    const followed = this.owner.follow(connection);
    const span = this.spans.requestSpan();
    if (span !== undefined) followed.usedBy(span);
    return followed;
  }

  private concede(raw: UndiciRequest): void {
    this.owner.rival.turnedUpLate();
    this.recordsDuration = false;
    this.spans.takeBack(raw);
  }
}
