import {
  trace,
  type Attributes,
  type Context,
  type SpanContext,
  type Tracer,
} from '@opentelemetry/api';
import type { DialFacts, DialPhase } from '../../model/facts';
import { quote, type ErrorFacts } from '../../support/errors';
import { escapeText } from '../../support/escape';
import { redactText, type Privacy } from '../../support/redact';
import {
  connectionAttributes,
  diagnosisAttributes,
  peerAttributes,
  serverAttributes,
} from '../attributes';
import { ATTR, SPAN } from '../names';
import { recordSpan, type PastSpan } from './spans';

function phaseAttributes(phase: DialPhase, privacy: Privacy): Attributes {
  switch (phase.kind) {
    case 'dns': {
      const shown = privacy.recordAddresses && phase.answers.length > 0;
      return {
        [ATTR.dnsName]: phase.name,
        [ATTR.dnsAnswers]: shown ? [...phase.answers] : undefined,
      };
    }
    case 'tcp':
      return peerAttributes(phase.peer, privacy);
    case 'tunnel':
      return { ...serverAttributes(phase.proxy), [ATTR.statusCode]: phase.statusCode };
    case 'tls': {
      const { details } = phase;
      const name = (text: string | undefined): string | undefined =>
        text && redactText(escapeText(text), privacy);
      return {
        [ATTR.tlsVersion]: details?.version,
        [ATTR.tlsCipher]: details?.cipher,
        [ATTR.tlsResumed]: details?.resumed,
        [ATTR.tlsNextProtocol]: details?.nextProtocol,
        [ATTR.tlsSubject]: name(details?.subject),
        [ATTR.tlsIssuer]: name(details?.issuer),
        [ATTR.tlsNotBefore]: details?.notBefore,
        [ATTR.tlsNotAfter]: details?.notAfter,
      };
    }
  }
}

/** Records `undici.connect` and its phases, and returns the former for later links. */
export function recordDial(
  tracer: Tracer,
  dial: DialFacts,
  privacy: Privacy,
  parent: Context,
  offset: number,
): SpanContext {
  const past = (
    name: string,
    { startedAt, endedAt, error }: { startedAt: number; endedAt: number; error?: ErrorFacts },
    attributes: Attributes,
  ): PastSpan => ({
    name,
    startedAt,
    endedAt,
    attributes: { ...attributes, [ATTR.errorType]: error?.type },
    failure: error && redactText(quote(error), privacy),
  });
  const attributes = {
    ...serverAttributes(dial.origin),
    ...(dial.connection && connectionAttributes(dial.connection, privacy)),
    ...diagnosisAttributes(dial.diagnosis, privacy),
  };
  const connect = recordSpan(tracer, past(SPAN.connect, dial, attributes), parent, offset);
  const within = trace.setSpan(parent, connect);
  // Under an invalid span each phase would become a trace of its own.
  if (trace.isSpanContextValid(connect.spanContext())) {
    for (const phase of dial.phases) {
      recordSpan(
        tracer,
        past(SPAN[phase.kind], phase, phaseAttributes(phase, privacy)),
        within,
        offset,
      );
    }
  }
  return connect.spanContext();
}
