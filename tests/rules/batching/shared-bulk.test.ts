import { currentAuthentication, runWith, sharedBulk } from 'stream-authz';
import { mockUser, scriptedAuthorizer } from 'stream-authz/testing';
import { expect, it } from 'vitest';
import { ended, forBothKinds, range, settle } from '../../support/kinds.js';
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
});
