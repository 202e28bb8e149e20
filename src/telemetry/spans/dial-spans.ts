import {
  trace,
  type Attributes,
  type Context,
  type SpanContext,
  type Tracer,
} from '@opentelemetry/api';
import type { DialFacts, DialPhase } from '../../model/facts';
import { quote } from '../../support/errors';
import { escapeText } from '../../support/escape';
import { redactText, type Privacy } from '../../support/redact';
import { diagnosisAttributes, peerAttributes, serverAttributes } from '../attributes';
import { ATTR, SPAN } from '../names';
import { isValid, recordSpan, type PastSpan } from './spans';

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

function pastSpan(
  name: string,
  time: DialFacts | DialPhase,
  privacy: Privacy,
  attributes: (Attributes | undefined)[],
): PastSpan {
  const { error } = time;
  const server = 'origin' in time ? time.origin : undefined;
  if (error === undefined) return { name, time, server, attributes };
  const failure = redactText(quote(error), privacy);
  return {
    name,
    time,
    server,
    attributes: [...attributes, { [ATTR.errorType]: error.type }],
    failure,
  };
}

/** Records `undici.connect` and its phases, and returns the former for later links. */
export function recordDial(
  tracer: Tracer,
  dial: DialFacts,
  connection: Attributes | undefined,
  privacy: Privacy,
  parent: Context,
  offset: number,
): SpanContext {
  const attributes = [connection, dial.diagnosis && diagnosisAttributes(dial.diagnosis, privacy)];
  const connect = recordSpan(
    tracer,
    pastSpan(SPAN.connect, dial, privacy, attributes),
    parent,
    offset,
  );
  // Under an invalid span each phase would become a trace of its own.
  if (isValid(connect.spanContext())) {
    const within = trace.setSpan(parent, connect);
    for (const phase of dial.phases) {
      recordSpan(
        tracer,
        pastSpan(SPAN[phase.kind], phase, privacy, [phaseAttributes(phase, privacy)]),
        within,
        offset,
      );
    }
  }
  return connect.spanContext();
}
