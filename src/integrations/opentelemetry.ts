import {
  metrics,
  SpanStatusCode,
  trace,
  type Attributes,
  type MeterProvider,
  type TracerProvider,
} from '@opentelemetry/api';
import { subscribeToAudit, type AuditEvent } from '../index.js';

interface InstrumentOptions {
  /** Default: the global one. */
  tracerProvider?: TracerProvider;
  /** Default: the global one, which must be registered first. */
  meterProvider?: MeterProvider;
  /** Also count grants. */
  grants?: boolean;
  /** Put the user's name on spans, as `enduser.id`. */
  users?: boolean;
}

const SCOPE = 'stream-authz';

/** Only what the code fixes: no element, reason or user, so metrics keep few series. */
function attributesOf(event: AuditEvent): Attributes {
  const outcome = event.type === 'bulk' ? event.outcome : event.type;
  const all = {
    'authz.rule': event.rule,
    'authz.outcome': outcome,
    ...(event.type !== 'bulk' && { 'authz.check': event.check, 'authz.method': event.method }),
    ...(event.type === 'denied' && { 'authz.status': event.status }),
    ...(event.type === 'failed' && { 'error.type': event.code }),
  };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
}

/** A filter may drop millions of elements: those are counted, not traced. */
function deservesSpan(event: AuditEvent): boolean {
  if (event.type === 'denied') return !event.check.endsWith('Filter') || event.lapsed;
  return event.type !== 'granted';
}

/** Turns audit events into spans and metrics. Returns the function that stops it. */
export function instrument(options: InstrumentOptions = {}): () => void {
  const { tracerProvider = trace, meterProvider = metrics, grants, users } = options;
  const tracer = tracerProvider.getTracer(SCOPE);
  const meter = meterProvider.getMeter(SCOPE);
  const decisions = meter.createCounter('authz.decisions', { unit: '{decision}' });
  const sizes = meter.createHistogram('authz.bulk.size', { unit: '{element}' });
  const durations = meter.createHistogram('authz.bulk.duration', { unit: 'ms' });

  const record = (event: AuditEvent): void => {
    const attributes = attributesOf(event);
    if (event.type === 'bulk') {
      sizes.record(event.size, attributes);
      durations.record(event.durationMs, attributes);
    } else decisions.add(1, attributes);
    if (!deservesSpan(event)) return;

    const end = Date.now();
    const startTime = new Date(end - (event.type === 'bulk' ? event.durationMs : 0));
    const span = tracer.startSpan(`authz.${event.type}`, { attributes, startTime });
    if (event.type === 'bulk') span.setAttribute('authz.bulk.size', event.size);
    else if (users === true) span.setAttribute('enduser.id', event.user);
    if (attributes['authz.outcome'] === 'failed') span.setStatus({ code: SpanStatusCode.ERROR });
    span.end(new Date(end));
  };
  return subscribeToAudit(record, { grants });
}
