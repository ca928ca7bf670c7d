import { scriptedAuthorizer } from 'stream-authz/testing';
import { batchesOf, failure, pushSpec, spec } from './both-kinds.js';

spec(
  'a synchronous rule acts in the same frame',
  ({ cold, postFilter, expectStream, expectSubscriptions }) => {
    const source = cold('-a-b-c-|');
    const window = '     ^------!';
    const output = '     -a---c-|';

    expectStream(source.pipe(postFilter((value) => value !== 'b'))).toBe(output);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec(
  'answers out of order keep source order',
  ({ cold, postFilter, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: ['a', 'c'], latencyMs: [6, 1, 1] });
    const source = cold('-abc|');
    const window = '     ^---!';
    const output = '     -------(ac|)';

    expectStream(source.pipe(postFilter(backend.each))).toBe(output);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec('concurrency limits the answers awaited at once', ({ cold, postFilter, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 5 });
  const source = cold('-abcd--------|');
  const asked = '      -wx---yz';
  const output = '     ------ab---cd|';

  expectStream(source.pipe(postFilter(backend.each, { concurrency: 2 }))).toBe(output);
  expectStream(backend.batches).toBe(asked, batchesOf({ w: 'a', x: 'b', y: 'c', z: 'd' }));
});

spec(
  'a timeout fails after the grants ahead of it',
  ({ cold, postFilter, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 1, silentOn: 2 });
    const source = cold('-a-b-c------|');
    const window = '     ^-------!';
    const output = '     --a-----#';
    const aborts = '     --------x';

    expectStream(source.pipe(postFilter(backend.each, { timeoutMs: 5 }))).toBe(
      output,
      undefined,
      failure('TIMEOUT'),
    );
    expectStream(backend.aborts).toBe(aborts, batchesOf({ x: 'b' }));
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

pushSpec(
  'a backlog past maxPending fails at once',
  ({ cold, postFilter, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 50 });
    const source = cold('-a-b-c-d-e|');
    const window = '     ^------!';
    const output = '     -------#';

    expectStream(source.pipe(postFilter(backend.each, { maxPending: 3 }))).toBe(
      output,
      undefined,
      failure('BACKLOG_FULL'),
    );
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);
