import { currentAuthentication, runWith, sharedBulk } from 'stream-authz';
import { mockUser, scriptedAuthorizer } from 'stream-authz/testing';
import { expect, it } from 'vitest';
import { ended, failedAfter, forBothKinds, range, settle } from '../../support/kinds.js';
import { alice, bob } from '../../support/users.js';

forBothKinds('sharedBulk', ({ source, from, consume, postFilter }) => {
  const follow = (stream, rule, authentication, options) =>
    consume(postFilter(rule, { authentication, ...options })(stream));

  it('judges 1,000 subscribers as themselves in 10 calls, as nobody', async () => {
    const calls = [];
    const rule = sharedBulk(async (requests, context) => {
      calls.push([requests.length, currentAuthentication().name, Object.keys(context)]);
      return requests.map(
        ({ subject, authentication }) => authentication.principal % subject === 0,
      );
    });
    const input = source();
    const runs = range(1000).map((principal) =>
      follow(input.stream, rule, mockUser({ name: `u${principal}`, principal })),
    );
    runWith(alice, () => input.emit(3));
    await settle(5);
    input.complete();
    await settle();
    expect(calls).toEqual(Array(10).fill([100, 'anonymous', ['signal', 'target']]));
    expect(runs).toMatchObject(range(1000).map((index) => ended(index % 3 === 0 ? [3] : [])));
  });

  it('aborts a call only when its last subscriber leaves', async () => {
    const backend = scriptedAuthorizer({ allow: { bob: ['a'] }, latencyMs: 10 });
    const [input, rule] = [source(), backend.sharedBulk({ maxSize: 2 })];
    const [first, second] = [alice, bob].map((user) => follow(input.stream, rule, user));
    input.emit('a');
    await settle(5);
    await first.cancel();
    await settle(5);
    expect(second.values).toEqual(['a']);
    input.emit('a');
    await settle(6);
    await second.cancel();
    expect(backend.calls.map(({ aborted }) => aborted)).toEqual([false, true]);
  });

  it('sends what a leaver leaves behind, and nothing of the leaver', async () => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 10 });
    const [mine, theirs, rule] = [
      source(),
      source(),
      backend.sharedBulk({ maxSize: 2, concurrency: 1 }),
    ];
    const [leaver, stayer] = [follow(theirs.stream, rule, alice), follow(mine.stream, rule, bob)];
    theirs.emit('x', 'y', 'z');
    await settle();
    mine.emit('a');
    await settle();
    await leaver.cancel();
    await settle(10);
    expect([stayer.values, backend.calls.map(({ elements }) => elements)]).toEqual([
      ['a'],
      [['x', 'y'], ['a']],
    ]);
    await stayer.cancel();
  });

  it('serves a quiet subscriber in the next call of a flood', async () => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 10 });
    const rule = backend.sharedBulk({ maxSize: 10, concurrency: 1 });
    const floods = range(3).map(() => follow(from(range(5000)), rule, alice));
    await settle();
    const quiet = follow(from(['a']), rule, bob);
    await settle(20);
    expect([quiet, backend.calls.length]).toMatchObject([ended(['a']), 3]);
    await Promise.all(floods.map(({ cancel }) => cancel()));
  });

  it('holds each stream to its own timeout', async () => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 10 });
    const [input, rule] = [source(), backend.sharedBulk({ maxSize: 2 })];
    const runs = [
      follow(input.stream, rule, alice, { timeoutMs: 5 }),
      follow(input.stream, rule, bob),
    ];
    input.emit('a');
    await settle(10);
    input.complete();
    await settle();
    expect(runs).toMatchObject([failedAfter([], 'TIMEOUT'), ended(['a'])]);
    expect(backend.calls).toMatchObject([{ aborted: false }]);
  });

  it("gives a timed-out stream's place in the reply to nobody", async () => {
    const backend = scriptedAuthorizer({ allow: { alice: ['a'] }, latencyMs: 10 });
    const [input, rule] = [source(), backend.sharedBulk({ maxSize: 2 })];
    const runs = [
      follow(input.stream, rule, alice, { timeoutMs: 5 }),
      follow(input.stream, rule, bob),
    ];
    input.emit('a');
    await settle(10);
    expect(runs.map(({ values }) => values)).toEqual([[], []]);
    await runs[1].cancel();
  });
});
