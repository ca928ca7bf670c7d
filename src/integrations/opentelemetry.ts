import {
  context,
  metrics,
  ROOT_CONTEXT,
  SpanStatusCode,
  trace,
  type Attributes,
  type Context,
  type Link,
  type MeterProvider,
  type TracerProvider,
} from '@opentelemetry/api';
import { subscribeToAudit, type AuditEvent } from '../index.js';
import { noteOrigins, originsOf } from '../internals.js';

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
const BUCKETS_IN_SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];
const MAX_LINKS = 128;
const MAX_FAILURE_SPANS = 10;
const WINDOW_MS = 10_000;
const FILTERS = ['preFilter', 'postFilter', 'filterFields', 'liveView', 'readPage'];

/**
 * Only values that are fixed in the program's code. An element, a reason or a user would create too
 * many metric series.
 */
function attributesOf(event: AuditEvent): Attributes {
  const outcome = event.type === 'bulk' ? event.outcome : event.type;
  const all = {
    'authz.rule': event.rule,
    'authz.outcome': outcome,
    ...(event.type !== 'bulk' && {
      'authz.check': event.check,
      'authz.method': event.method,
      'authz.field': event.field,
    }),
    ...(event.type === 'denied' && { 'authz.status': event.status }),
    ...(event.type === 'failed' && { 'error.type': event.code }),
  };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
}

/** A filter may drop millions of elements: those are counted, not traced. */
function needsSpan(event: AuditEvent): boolean {
  if (event.type === 'denied') return !FILTERS.includes(event.check) || event.lapsed;
  return event.type !== 'granted';
}

/**
 * A span's parent is in its stream's trace. A span for streams of several traces, such as a shared
 * batch, has no parent and links to each.
 */
function parentAndLinksOf(event: AuditEvent): { parent: Context; links: Link[] } {
  const origins = originsOf(event).map((origin) => (origin ?? ROOT_CONTEXT) as Context);
  const spans = new Set(origins.map((origin) => trace.getSpan(origin)));
  if (spans.size === 1) return { parent: origins[0] as Context, links: [] };
  const links = [...spans].flatMap((span) => (span ? [{ context: span.spanContext() }] : []));
  return { parent: ROOT_CONTEXT, links: links.slice(0, MAX_LINKS) };
}

/**
 * Limits spans to 10 for each kind of failure in 10 seconds. An outage causes thousands of
 * identical failures, and the counter still records them all.
 */
function failureSampler(): (event: AuditEvent) => boolean {
  const counts = new Map<string, number>();
  let since = -Infinity;
  return (event) => {
    if (!('code' in event)) return true;
    if (Math.abs(Date.now() - since) >= WINDOW_MS) {
      since = Date.now();
      counts.clear();
    }
    const key = [event.type, event.code, event.rule].join();
    const count = (counts.get(key) ?? 0) + 1;
    counts.set(key, count);
    return count <= MAX_FAILURE_SPANS;
  };
}

/**
 * Turns audit events into spans and metrics. Returns the function that stops it.
 *
 * @example
 * ```ts
 * import { instrument } from 'stream-authz/opentelemetry';
 *
 * const stop = instrument(); // after the SDK has started
 * ```
 */
export function instrument(options: InstrumentOptions = {}): () => void {
  const { tracerProvider = trace, meterProvider = metrics, grants, users } = options;
  const tracer = tracerProvider.getTracer(SCOPE);
  const meter = meterProvider.getMeter(SCOPE);
  const decisions = meter.createCounter('authz.decisions', { unit: '{decision}' });
  const sizes = meter.createHistogram('authz.bulk.size', { unit: '{element}' });
  const milliseconds = meter.createHistogram('authz.bulk.duration', { unit: 'ms' });
  const seconds = meter.createHistogram('authz.bulk.call.duration', {
    unit: 's',
    advice: { explicitBucketBoundaries: BUCKETS_IN_SECONDS },
  });
  const isSampled = failureSampler();

  const record = (event: AuditEvent): void => {
    let attributes = attributesOf(event);
    if (event.type === 'bulk') {
      sizes.record(event.size, attributes);
      milliseconds.record(event.durationMs, attributes);
      if (event.code) attributes = { ...attributes, 'error.type': event.code };
      seconds.record(event.durationMs / 1000, attributes);
    } else decisions.add(1, attributes);
    if (!needsSpan(event) || !isSampled(event)) return;

    const end = Date.now();
    const startTime = new Date(end - (event.type === 'bulk' ? event.durationMs : 0));
    const { parent, links } = parentAndLinksOf(event);
    const span = tracer.startSpan(`authz.${event.type}`, { attributes, startTime, links }, parent);
    if (event.type === 'bulk') span.setAttribute('authz.bulk.size', event.size);
    else if (users === true) span.setAttribute('enduser.id', event.user);
    if (attributes['authz.outcome'] === 'failed') span.setStatus({ code: SpanStatusCode.ERROR });
    span.end(new Date(end));
  };
  const stops = [subscribeToAudit(record, { grants }), noteOrigins(() => context.active())];
  return () => {
    for (const stop of stops) stop();
  };
}
