import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { inspect } from 'node:util';
import { SpanStatusCode } from '@opentelemetry/api';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import {
  bulk,
  can,
  deny,
  denyAll,
  hasRole,
  liveAuthentication,
  permitAll,
  runWith,
  subscribeToAudit,
} from 'stream-authz';
import { instrument } from 'stream-authz/opentelemetry';
import { mockUser, scriptedAuthorizer } from 'stream-authz/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { audit, expectFiltered } from '../../support/engines.js';
import { captureWarnings, ended, forBothKinds, isEven, settle } from '../../support/kinds.js';
import { alice } from '../../support/users.js';

const secretive = mockUser({
  name: 'ann',
  principal: { token: 'hunter2' },
  details: { authorization: 'hunter2' },
});
const judge = (word) =>
  word.startsWith('bad') ? new Error(word) : word.startsWith('ok') || deny('no');
const byWord = bulk(function byWord(words) {
  return words.map(judge);
});
const words = ['ok hunter2', 'no hunter2', 'bad hunter2'];

forBothKinds('the audit', ({ from, source, run, postFilter, preAuthorize, secure }) => {
  const filter = () =>
    run(postFilter(byWord, { authentication: secretive, onError: 'drop' })(from(words)));

  it('reports bulk calls, denials and failures, with no element or token', async () => {
    const [events, raw, warnings] = [audit(), [], captureWarnings()];
    const listen = (message) => raw.push(message);
    subscribe('stream-authz:failed', listen);
    await filter();
    unsubscribe('stream-authz:failed', listen);
    const facts = { check: 'postFilter', rule: 'bulk(byWord)', user: 'ann' };
    expect(events).toEqual([
      { type: 'bulk', rule: 'bulk(byWord)', size: 3, durationMs: 0, outcome: 'answered' },
      { type: 'denied', ...facts, status: 403, reason: 'no', lapsed: false },
      { type: 'failed', ...facts, code: 'RULE_FAILED', message: expect.any(String) },
    ]);
    expect([raw.length, warnings]).toEqual([1, []]);
    expect(inspect([events, raw], { showHidden: true, depth: 9 })).not.toContain('hunter2');
  });

  it('adds grants and details on request', async () => {
    const events = audit({ grants: true, details: true });
    await filter();
    expect(events.slice(1)).toMatchObject([
      { type: 'granted', subject: words[0], authentication: secretive },
      { type: 'denied', subject: words[1] },
      { type: 'failed', error: { cause: { message: words[2] } } },
    ]);
  });

  it('names the method, and tells a revocation from a refusal', async () => {
    const [events, live] = [audit(), liveAuthentication(alice)];
    await run(
      secure(
        function list() {
          return from([1]);
        },
        { preAuthorize: hasRole('ADMIN') },
      )(),
    );
    await run(preAuthorize(permitAll, { authentication: live })(source().stream));
    live.revoke();
    expect(events).toMatchObject([
      { check: 'preAuthorize', method: 'list', status: 401, lapsed: false },
      { user: 'alice', status: 401, reason: 'revoked', lapsed: true },
    ]);
  });

  it('times a call, and says how it ended', async () => {
    const [events, input] = [audit(), source()];
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 7, failOn: 2, silentOn: 3 });
    const result = await run(
      postFilter(backend.bulk({ maxSize: 1 }), { onError: 'drop', timeoutMs: 9 })(input.stream),
    );
    input.emit(1, 2, 3);
    await settle(9);
    input.emit(4);
    await settle(2);
    await result.cancel();
    const calls = events
      .filter(({ type }) => type === 'bulk')
      .map(({ outcome, durationMs }) => [outcome, durationMs]);
    expect(calls).toEqual([
      ['answered', 7],
      ['failed', 7],
      ['failed', 9],
      ['aborted', 2],
    ]);
  });

  it.each([
    ['throws', () => JSON.parse('')],
    ['rejects', async () => JSON.parse('')],
  ])('changes no decision when a listener %s', async (_, listener) => {
    const warnings = captureWarnings();
    const stop = subscribeToAudit(listener, { grants: true });
    expect(await run(postFilter(isEven)(from([1, 2])))).toMatchObject(ended([2]));
    stop();
    await run(postFilter(isEven)(from([1, 2])));
    expect(warnings).toHaveLength(2);
  });

  it('lets a listener revoke before the element is delivered', async () => {
    const live = liveAuthentication(alice);
    onTestFinished(subscribeToAudit(() => live.revoke(), { grants: true }));
    expect((await run(postFilter(permitAll, { authentication: live })(from([1])))).values).toEqual(
      [],
    );
  });
});

describe('OpenTelemetry', () => {
  async function record(options, work) {
    const [spans, metrics] = [
      new InMemorySpanExporter(),
      new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE),
    ];
    const tracerProvider = new BasicTracerProvider({
      spanProcessors: [new SimpleSpanProcessor(spans)],
    });
    const meterProvider = new MeterProvider({
      readers: [new PeriodicExportingMetricReader({ exporter: metrics })],
    });
    const stop = instrument({ tracerProvider, meterProvider, ...options });
    await work();
    stop();
    await can(denyAll);
    await Promise.all([tracerProvider.forceFlush(), meterProvider.shutdown()]);
    const all = metrics.getMetrics().at(-1).scopeMetrics[0].metrics;
    return {
      spans: spans.getFinishedSpans(),
      points: Object.fromEntries(all.map((each) => [each.descriptor.name, each.dataPoints])),
    };
  }

  it('traces calls and failures, counts denials, and records nothing private', async () => {
    const { spans, points } = await record({}, () =>
      expectFiltered(byWord, words, ended([words[0]]), {
        authentication: secretive,
        onError: 'drop',
      }),
    );
    const perStream = [
      { name: 'authz.bulk', attributes: { 'authz.bulk.size': 3, 'authz.rule': 'bulk(byWord)' } },
      {
        name: 'authz.failed',
        attributes: { 'error.type': 'RULE_FAILED' },
        status: { code: SpanStatusCode.ERROR },
      },
    ];
    expect(spans).toMatchObject([...perStream, ...perStream]);
    expect(
      points['authz.decisions'].map(({ attributes, value }) => [
        attributes['authz.outcome'],
        value,
      ]),
    ).toEqual([
      ['denied', 2],
      ['failed', 2],
    ]);
    expect(points['authz.bulk.size']).toMatchObject([{ value: { count: 2, sum: 6 } }]);
    expect(points['authz.bulk.call.duration']).toMatchObject([{ value: { count: 2 } }]);
    expect(
      JSON.stringify([
        spans.map(({ attributes, events, status }) => [attributes, events, status]),
        points,
      ]),
    ).not.toMatch(/hunter2|ann/);
  });

  it('adds grants and user names on request', async () => {
    const ask = () => runWith(alice, () => Promise.all([can(permitAll), can(denyAll)]));
    const { spans, points } = await record({ grants: true, users: true }, ask);
    expect(spans).toMatchObject([
      { name: 'authz.denied', attributes: { 'enduser.id': 'alice', 'authz.status': 403 } },
    ]);
    expect(points['authz.decisions'].map(({ attributes }) => attributes['authz.outcome'])).toEqual([
      'granted',
      'denied',
    ]);
  });
});
