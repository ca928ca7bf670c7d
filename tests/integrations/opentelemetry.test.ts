import { context } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { NEVER } from 'rxjs';
import { bulk, can, sharedBulk } from 'stream-authz';
import { instrument } from 'stream-authz/opentelemetry';
import { expect, it, onTestFinished } from 'vitest';
import { forBothKinds, range, settle } from '../support/kinds.js';
import { alice, bob } from '../support/users.js';

context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());

class Reader extends MetricReader {
  onShutdown = () => Promise.resolve();
  onForceFlush = () => Promise.resolve();
}

function traced() {
  const [exporter, reader] = [new InMemorySpanExporter(), new Reader()];
  const tracerProvider = new BasicTracerProvider({
    spanProcessors: [new SimpleSpanProcessor(exporter)],
  });
  const meterProvider = new MeterProvider({ readers: [reader] });
  onTestFinished(instrument({ tracerProvider, meterProvider, users: true }));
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
    const [before] = (await metric('authz.bulk.duration'))?.dataPoints ?? [];
    expect([before?.attributes, before?.value]).toEqual([
      attributes,
      expect.objectContaining({ sum: 250 }),
    ]);
  });
});
