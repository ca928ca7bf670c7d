import { context } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { NEVER } from 'rxjs';
import { bulk, can, explain, named, sharedBulk } from 'stream-authz';
import { instrument } from 'stream-authz/opentelemetry';
import { expect, it, onTestFinished } from 'vitest';
import { audit } from '../support/engines.js';
import { forBothKinds, range, settle } from '../support/kinds.js';
import { alice, bob } from '../support/users.js';

context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());

class Reader extends MetricReader {
  onShutdown = () => Promise.resolve();
  onForceFlush = () => Promise.resolve();
}

function traced(options = {}) {
  const [exporter, reader] = [new InMemorySpanExporter(), new Reader()];
  const tracerProvider = new BasicTracerProvider({
    spanProcessors: [new SimpleSpanProcessor(exporter)],
  });
  const meterProvider = new MeterProvider({ readers: [reader] });
  onTestFinished(instrument({ tracerProvider, meterProvider, users: true, ...options }));
  const names = new Map();
  return {
    request: (name, work) =>
      tracerProvider.getTracer('app').startActiveSpan(name, (span) => {
        names.set(span.spanContext().spanId, name);
        return work();
      }),
    spans: async () => {
      await settle(1);
      return exporter.getFinishedSpans().map(({ name, attributes, parentSpanContext, links }) => ({
        name,
        attributes,
        parent: names.get(parentSpanContext?.spanId),
        links: links.map((link) => names.get(link.context.spanId)),
      }));
    },
    metric: async (name) =>
      (await reader.collect()).resourceMetrics.scopeMetrics[0]?.metrics.find(
        ({ descriptor }) => descriptor.name === name,
      ),
  };
}

forBothKinds('tracing', ({ source, from, consume, postAuthorize, postFilter }) => {
  it.each([
    ['a synchronous rule', (_, { authentication }) => authentication === alice, []],
    [
      'a shared call',
      sharedBulk(async (requests) =>
        requests.map(({ authentication }) => authentication === alice),
      ),
      [{ name: 'authz.bulk', parent: undefined, links: ['alice', 'bob'] }],
    ],
  ])("puts a denial by %s in its own stream's trace", async (_, rule, calls) => {
    const [{ request, spans }, input] = [traced(), source()];
    const runs = [alice, bob].map((authentication) =>
      request(authentication.name, () =>
        consume(postAuthorize(rule, { authentication })(input.stream)),
      ),
    );
    request('publisher', () => input.emit('a'));
    await settle(5);
    expect(await spans()).toMatchObject([...calls, { name: 'authz.denied', parent: 'bob' }]);
    await runs[0].cancel();
  });

  it('counts each kind of decision apart, traces no drop, and leaves the audit as it is', async () => {
    const [{ spans, metric }, events] = [traced({ grants: true }), audit({ grants: true })];
    const isThird = (id) => id % 3 === 0;
    consume(postFilter(isThird, { authentication: alice })(from(range(300))));
    consume(postFilter(isThird)(from(range(30))));
    await explain(isThird, 1);
    await settle(5);
    const { dataPoints } = await metric('authz.decisions');
    const common = { 'authz.rule': 'isThird', 'authz.check': 'postFilter' };
    expect(
      dataPoints.map(({ attributes, value }) => [value, attributes]).sort(([a], [b]) => b - a),
    ).toEqual([
      [200, { ...common, 'authz.outcome': 'denied', 'authz.status': 403 }],
      [110, { ...common, 'authz.outcome': 'granted' }],
      [20, { ...common, 'authz.outcome': 'denied', 'authz.status': 401 }],
    ]);
    expect([await spans(), events.length]).toEqual([[], 330]);
  });

  it('counts every failure of an outage, and traces a few', async () => {
    const { spans, metric } = traced();
    const down = bulk(() => Promise.reject(new Error('down')));
    consume(postFilter(down, { onError: 'drop' })(from(range(5000))));
    await settle(5);
    expect(await spans()).toHaveLength(20);
    expect((await metric('authz.decisions'))?.dataPoints).toMatchObject([{ value: 5000 }]);
    await settle(10_000);
    await can(down).catch(() => undefined);
    expect(await spans()).toHaveLength(22);
  });

  it('times a call in seconds, with the type of its error, and in milliseconds as before', async () => {
    const { request, spans, metric } = traced();
    request('app', () =>
      consume(
        postFilter(
          bulk(() => NEVER),
          { timeoutMs: 250 },
        )(from([1])),
      ),
    );
    await settle(250);
    const attributes = { 'authz.rule': 'bulk(<anonymous>)', 'authz.outcome': 'failed' };
    const withType = { ...attributes, 'error.type': 'TIMEOUT' };
    expect((await spans())[0]).toMatchObject({ attributes: withType, parent: 'app' });
    expect(await metric('authz.bulk.call.duration')).toMatchObject({
      descriptor: { unit: 's' },
      dataPoints: [{ attributes: withType, value: { sum: 0.25 } }],
    });
  });
});

it('has counted a decision when metrics are collected in the same tick, and exports nothing else', async () => {
  const { metric } = traced();
  await can(named('never', () => false));
  expect((await metric('authz.decisions'))?.dataPoints).toMatchObject([{ value: 1 }]);
  expect(await metric('authz.collection')).toBeUndefined();
});
