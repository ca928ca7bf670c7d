import {
  context,
  metrics,
  ROOT_CONTEXT,
  SpanStatusCode,
  trace,
  type Attributes,
  type Context,
  type Link,
  type Meter,
  type MeterProvider,
  type TracerProvider,
} from '@opentelemetry/api';
import { anonymous } from '../index.js';
import { addTracer, afterMicrotasks, attempt, type Tracer } from '../internals.js';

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

/** A filter may drop millions of elements: those are counted, not traced. */
const FILTERS = ['preFilter', 'postFilter', 'filterFields', 'liveView', 'readPage', 'decide'];

type Check = Parameters<Tracer['decided']>[0];

/** Decisions that have the same attributes. */
interface Series {
  readonly check: Check;
  readonly method: string | undefined;
  readonly outcome: string;
  /** A denial's status, or a failure's code. */
  readonly detail: number | string | undefined;
  readonly isFilter: boolean;
  count: number;
}

/**
 * Only values that are fixed in the program's code. An element, a reason or a user would create too
 * many metric series.
 */
function attributesOf({ check, method, outcome, detail }: Series): Attributes {
  const all = {
    'authz.rule': check.rule?.description,
    'authz.outcome': outcome,
    'authz.check': check.name,
    'authz.method': method,
    'authz.field': check.field,
    [outcome === 'failed' ? 'error.type' : 'authz.status']: detail,
  };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
}

/**
 * Counts decisions. Adding to the SDK's counter costs far more than a decision, so that is done once
 * for each series: when the tick ends, or when metrics are collected before then.
 */
class Decisions {
  private readonly byRule = new Map<string | undefined, Series[]>();
  private readonly counter;

  constructor(meter: Meter) {
    this.counter = meter.createCounter('authz.decisions', { unit: '{decision}' });
  }

  count(check: Check, method: Series['method'], outcome: string, detail: Series['detail']): Series {
    const known = this.byRule.get(check.rule?.description) ?? [];
    for (const series of known) {
      const isSameCheck = series.check.name === check.name && series.check.field === check.field;
      if (
        isSameCheck &&
        series.method === method &&
        series.outcome === outcome &&
        series.detail === detail
      ) {
        series.count++;
        return series;
      }
    }
    if (this.byRule.size === 0) afterMicrotasks(this.flush);
    const series = {
      check,
      method,
      outcome,
      detail,
      isFilter: FILTERS.includes(check.name),
      count: 1,
    };
    known.push(series);
    this.byRule.set(check.rule?.description, known);
    return series;
  }

  readonly flush = (): void => {
    const all = [...this.byRule.values()].flat();
    this.byRule.clear();
    attempt('Counting decisions', () => {
      for (const series of all) this.counter.add(series.count, attributesOf(series));
    });
  };
}

/**
 * A span's parent is in its stream's trace. A span for streams of several traces, such as a shared
 * batch, has no parent and links to each.
 */
function parentAndLinksOf(noted: readonly unknown[]): { parent: Context; links: Link[] } {
  const origins = noted.map((origin) => (origin ?? ROOT_CONTEXT) as Context);
  const spans = new Set(origins.map((origin) => trace.getSpan(origin)));
  if (spans.size === 1) return { parent: origins[0] as Context, links: [] };
  const links = [...spans].flatMap((span) => (span ? [{ context: span.spanContext() }] : []));
  return { parent: ROOT_CONTEXT, links: links.slice(0, MAX_LINKS) };
}

/**
 * Limits spans to 10 for each kind of failure in 10 seconds. An outage causes thousands of
 * identical failures, and the counter still records them all.
 */
function failureSampler(): (kind: string) => boolean {
  const counts = new Map<string, number>();
  let since = -Infinity;
  return (kind) => {
    if (Math.abs(Date.now() - since) >= WINDOW_MS) {
      since = Date.now();
      counts.clear();
    }
    const count = (counts.get(kind) ?? 0) + 1;
    counts.set(kind, count);
    return count <= MAX_FAILURE_SPANS;
  };
}

/**
 * Turns decisions and bulk calls into spans and metrics. Returns the function that stops it.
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
  const decisions = new Decisions(meter);
  // It has no value, and so is not exported. Its callback runs before each collection.
  const collection = meter.createObservableGauge('authz.collection');
  const sizes = meter.createHistogram('authz.bulk.size', { unit: '{element}' });
  const seconds = meter.createHistogram('authz.bulk.call.duration', {
    unit: 's',
    advice: { explicitBucketBoundaries: BUCKETS_IN_SECONDS },
  });
  const isSampled = failureSampler();

  const addSpan = (
    type: string,
    attributes: Attributes,
    origins: readonly unknown[],
    durationMs = 0,
  ): void => {
    const end = Date.now();
    const { parent, links } = parentAndLinksOf(origins);
    const startTime = new Date(end - durationMs);
    const span = tracer.startSpan(`authz.${type}`, { attributes, startTime, links }, parent);
    if (attributes['authz.outcome'] === 'failed') span.setStatus({ code: SpanStatusCode.ERROR });
    span.end(new Date(end));
  };

  const traceDecision = (
    series: Series,
    { owner, origin }: Parameters<Tracer['decided']>[1],
  ): void => {
    const { check, outcome, detail } = series;
    if (outcome === 'failed' && !isSampled(`failed ${detail} ${check.rule?.description}`)) return;
    const user = users === true && { 'enduser.id': (owner ?? anonymous).name };
    attempt('Tracing a decision', () => {
      addSpan(outcome, { ...attributesOf(series), ...user }, [origin]);
    });
  };

  const decided: Tracer['decided'] = (check, call, verdict, status, lapsed) => {
    if (verdict.kind === 'granted') {
      if (grants === true) decisions.count(check, call.method, 'granted', undefined);
      return;
    }
    const detail = verdict.kind === 'failed' ? verdict.error.code : status;
    const series = decisions.count(check, call.method, verdict.kind, detail);
    if (!series.isFilter || lapsed || verdict.kind === 'failed') traceDecision(series, call);
  };

  const called: Tracer['called'] = ({ rule, outcome, code, size, durationMs }, origins) => {
    const plain = { 'authz.rule': rule, 'authz.outcome': outcome };
    const attributes = code ? { ...plain, 'error.type': code } : plain;
    attempt('Tracing a bulk call', () => {
      sizes.record(size, plain);
      seconds.record(durationMs / 1000, attributes);
      if (code && !isSampled(`bulk ${code} ${rule}`)) return;
      addSpan('bulk', { ...attributes, 'authz.bulk.size': size }, origins, durationMs);
    });
  };

  const removeTracer = addTracer({ origin: () => context.active(), decided, called });
  collection.addCallback(decisions.flush);
  return () => {
    removeTracer();
    collection.removeCallback(decisions.flush);
    decisions.flush();
  };
}
