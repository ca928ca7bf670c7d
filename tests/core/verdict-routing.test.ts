// Each verdict must reach its own element, once: the cases in which a slip would grant another.
import { Observable, Subject } from 'rxjs';
import {
  allOf,
  anyOf,
  can,
  denyAll,
  hasAllAuthorities,
  hasAllRoles,
  hasAnyRole,
  hasAuthority,
  hasRole,
  not,
  permitAll,
  subscribeToAudit,
} from 'stream-authz';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { expect, it, onTestFinished, vi } from 'vitest';
import { audit } from '../support/engines.js';
import {
  deferred,
  deniedAfter,
  ended,
  failedAfter,
  forBothKinds,
  settle,
} from '../support/kinds.js';
import { alice, bob, joe } from '../support/users.js';

it('builds each role rule with its own meaning', async () => {
  const rules = [
    hasRole('A'),
    hasAuthority('A'),
    hasAnyRole('A', 'NO'),
    hasAllRoles('A', 'NO'),
    hasAllAuthorities('ROLE_A', 'NO'),
  ];
  const answers = await Promise.all(
    rules.map((rule) => can(rule, undefined, { authentication: joe })),
  );
  expect(answers).toEqual([true, false, true, false, false]);
});

forBothKinds('a verdict', ({ source, from, run, consume, postFilter }) => {
  it('finds its element when a latecomer joins the batch in between', async () => {
    const [input, late] = [source(), deferred()];
    const remote = scriptedAuthorizer({ allow: ['late'] }).bulk();
    const result = await run(
      postFilter(anyOf((value) => value === 'late' && late.promise, remote))(input.stream),
    );
    input.emit('late', 'a', 'a2');
    await settle();
    late.resolve(false);
    await settle();
    input.emit('b');
    input.complete();
    await settle();
    expect(result).toMatchObject(ended(['late']));
  });

  it("stays in its own share when a stream's questions are split over shared calls", async () => {
    const backend = scriptedAuthorizer({
      allow: { alice: ['a', 'd'], bob: ['w', 'x', 'y', 'z'], anonymous: [] },
      latencyMs: 10,
    });
    const [mine, theirs, rule] = [
      source(),
      source(),
      backend.sharedBulk({ maxSize: 4, concurrency: 1 }),
    ];
    consume(postFilter(rule)(from('0123')));
    const runs = [
      await run(postFilter(rule, { authentication: alice })(mine.stream)),
      await run(postFilter(rule, { authentication: bob })(theirs.stream)),
    ];
    for (const [input, values] of [
      [mine, 'abcdef'],
      [theirs, 'wxyz'],
    ]) {
      input.emit(...values);
      input.complete();
      await settle();
    }
    await settle(40);
    expect(backend.calls.map(({ elements }) => elements.join(''))).toEqual([
      '0123',
      'abwx',
      'cdyz',
      'ef',
    ]);
    expect(runs).toMatchObject([ended(['a', 'd']), ended(['w', 'x', 'y', 'z'])]);
  });

  // In both, `first` holds the queue, so that a late grant for `second` would still find it there.
  const slowFirst = (value) =>
    value === 'first' && new Promise((resolve) => setTimeout(resolve, 4, false));

  it('counts for nothing after its timeout', async () => {
    audit();
    const late = () => new Promise((resolve) => setTimeout(resolve, 6, true));
    const rule = anyOf(slowFirst, allOf(late, denyAll));
    expect(
      await run(postFilter(rule, { timeoutMs: 5, onError: 'drop' })(from(['first', 'second'])), 20),
    ).toMatchObject(ended([]));
  });

  it.each([
    ['alone', (shared) => shared],
    ['before another rule', (shared) => allOf(shared, denyAll)],
  ])('counts for nothing after its timeout, though others share the call: %s', async (_, use) => {
    audit();
    const shared = scriptedAuthorizer({ allow: () => true, latencyMs: 6 }).sharedBulk({
      maxSize: 2,
    });
    const [input, options] = [source(), { timeoutMs: 5, onError: 'drop' }];
    const patient = await run(postFilter(shared)(input.stream));
    input.emit('other');
    const result = await run(
      postFilter(anyOf(slowFirst, use(shared)), options)(from(['first', 'second'])),
      20,
    );
    expect([result, patient.values]).toMatchObject([ended([]), ['other']]);
    await patient.cancel();
  });

  it('of failure survives two negations, and an answer that cannot be read', async () => {
    const unreadable = new Proxy({}, { has: () => JSON.parse('') });
    expect(await run(postFilter(not(not(() => 1)))(from([1])))).toMatchObject(
      failedAfter([], 'MALFORMED_ANSWER'),
    );
    expect(await run(postFilter(async () => unreadable)(from([1])))).toMatchObject(
      failedAfter([], 'RULE_FAILED'),
    );
  });

  it("of timeout aborts no other call's signal", async () => {
    audit();
    const [input, backend] = [
      source(),
      scriptedAuthorizer({ allow: () => true, latencyMs: 4, silentOn: 1 }),
    ];
    const result = await run(
      postFilter(backend.each, { timeoutMs: 5, onError: 'drop' })(input.stream),
    );
    input.emit('a');
    await settle(3);
    input.emit('b');
    input.complete();
    await settle(4);
    expect([result, backend.calls]).toMatchObject([
      ended(['b']),
      [{ aborted: true }, { aborted: false }],
    ]);
  });

  it('is not awaited once its own rule has cancelled the stream', async () => {
    const [input, teardown] = [source(), vi.fn()];
    const rule = () => (void result.cancel(), new Observable(() => teardown));
    const result = await run(postFilter(rule)(input.stream));
    input.emit(1);
    await settle();
    expect([teardown.mock.calls.length, vi.getTimerCount()]).toEqual([1, 0]);
  });
});

forBothKinds('a gatekeeper', ({ source, run, whileAuthorized, preAuthorize }) => {
  it('is not granted by an answer that its own abort listener overtook', async () => {
    const [input, recheck] = [source(), new Subject()];
    const rule = vi
      .fn(() => false)
      .mockImplementationOnce((_, { signal }) => {
        signal.addEventListener('abort', () => recheck.next());
        return true;
      });
    const result = await run(whileAuthorized(rule, { recheck, whenDenied: 'drop' })(input.stream));
    expect(input.opened).toBe(0);
    await result.cancel();
  });

  it('is not granted by an answer that an audit listener overtook', async () => {
    const [input, recheck] = [source(), new Subject()];
    onTestFinished(
      subscribeToAudit(({ type }) => type === 'granted' && recheck.next(), { grants: true }),
    );
    const rule = vi.fn(() => false).mockReturnValueOnce(true);
    const result = await run(whileAuthorized(rule, { recheck, whenDenied: 'drop' })(input.stream));
    expect([rule.mock.calls.length, input.opened]).toEqual([2, 0]);
    await result.cancel();
  });

  it('ends in a denial, though the source completed while it was asking', async () => {
    const [input, recheck, answer] = [source(), new Subject(), deferred()];
    const answers = [true, answer.promise];
    const result = await run(whileAuthorized(() => answers.shift(), { recheck })(input.stream));
    recheck.next();
    input.emit(1);
    input.complete();
    await settle();
    answer.resolve(false);
    await settle();
    expect(result).toMatchObject(deniedAfter([]));
  });

  it('ends the stream with what onDenied or onChange throws', async () => {
    const [input, own] = [source(), new Error('own')];
    const fail = () => {
      throw own;
    };
    const runs = [
      await run(preAuthorize(denyAll, { onDenied: fail })(input.stream)),
      await run(whileAuthorized(permitAll, { onChange: fail })(input.stream)),
    ];
    expect([runs.map(({ errors }) => errors), input.opened]).toEqual([[[own], [own]], 0]);
  });

  it('reports a first answer that is a denial', async () => {
    const onChange = vi.fn();
    await run(whileAuthorized(denyAll, { onChange })(source().stream));
    expect(onChange.mock.calls).toMatchObject([[false, { status: 401 }]]);
  });
});
