import { mockUser, scriptedAuthorizer } from 'stream-authz/testing';
import { batchesOf, failure, spec } from './both-kinds.js';
import { diagramsOf, ruleFailed } from './diagram.js';

const pairs = { maxSize: 2, maxWaitMs: 5 };
const alice = { authentication: mockUser('alice') };
const bob = { authentication: mockUser('bob') };

const diagram = diagramsOf({
  batches: { x: 'ad', y: 'bc' },
  guard: (source, { postFilter, backend }) => source.pipe(postFilter(backend.sharedBulk(pairs))),
});

diagram('for one stream, it asks about a batch, and delivers the grants', {
  source: '-ad---bc------|',
  window: '^-------------!',
  called: '--x----y',
  output: '----a----(bc)-|',
});

diagram('an empty source completes, and nothing is asked', {
  source: '---|',
  window: '^--!',
  called: '',
  output: '---|',
});

diagram('a source that never ends stays open', {
  source: '-',
  window: '^',
  output: '-',
});

diagram("a source's error comes after the batches ahead of it", {
  source: '-ad-b#',
  window: '^----!',
  called: '--x--b',
  output: '----a--(b#)',
});

diagram('a function that throws fails its whole batch', {
  source: '-ad--bt-c|',
  window: '^-----!',
  output: '----a-#',
  error: ruleFailed,
});

diagram('unsubscribing frees the source, aborts the call and sends no other', {
  script: { latencyMs: 9 },
  source: '-adb---c|',
  cancel: '^----!',
  window: '^----!',
  called: '--x',
  aborts: '-----x',
  output: '',
});

spec(
  'two users share a call, and each is judged as themselves',
  ({ hot, postFilter, expectStream }) => {
    const backend = scriptedAuthorizer({ allow: { alice: ['a'], bob: ['b'] }, latencyMs: 2 });
    const source = hot('-a---b---|');
    const asked = '     -x---y';
    const toAlice = '   ---a-----|';
    const toBob = '     -------b-|';

    const rule = backend.sharedBulk();
    expectStream(source.pipe(postFilter(rule, alice))).toBe(toAlice);
    expectStream(source.pipe(postFilter(rule, bob))).toBe(toBob);
    expectStream(backend.batches).toBe(asked, batchesOf({ x: 'aa', y: 'bb' }));
  },
);

spec(
  'a failed call fails everyone in it',
  ({ hot, postFilter, expectStream, expectSubscriptions }) => {
    const rule = scriptedAuthorizer({ allow: ['a'], latencyMs: 2, failOn: 1 }).sharedBulk();
    const source = hot('-a---b|');
    const window = '    ^--!';
    const output = '    ---#';

    for (const user of [alice, bob])
      expectStream(source.pipe(postFilter(rule, user))).toBe(
        output,
        undefined,
        failure('RULE_FAILED'),
      );
    expectSubscriptions(source.subscriptions).toBe([window, window]);
  },
);

spec(
  'a call is aborted only when its last subscriber leaves',
  ({ hot, postFilter, expectStream }) => {
    const backend = scriptedAuthorizer({ allow: { bob: ['a'] }, latencyMs: 4 });
    const source = hot('-a-----a');
    const first = '     ^--!';
    const second = '    ^--------!';
    const toBob = '     -----a';
    const aborts = '    ---------x';

    const rule = backend.sharedBulk({ maxSize: 2 });
    expectStream(source.pipe(postFilter(rule, alice)), first).toBe('');
    expectStream(source.pipe(postFilter(rule, bob)), second).toBe(toBob);
    expectStream(backend.aborts).toBe(aborts, batchesOf({ x: 'a' }));
  },
);

spec(
  'it sends what a leaver leaves behind, and nothing of the leaver',
  ({ hot, postFilter, expectStream }) => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 9 });
    const theirs = hot('-(pqr)');
    const mine = hot('  --a');
    const leaves = '    ^--------!';
    const asked = '     -x-------y';
    const output = '    ------------------a';

    const rule = backend.sharedBulk({ maxSize: 2, concurrency: 1 });
    expectStream(theirs.pipe(postFilter(rule, alice)), leaves).toBe('');
    expectStream(mine.pipe(postFilter(rule, bob))).toBe(output);
    expectStream(backend.batches).toBe(asked, batchesOf({ x: 'pq', y: 'a' }));
  },
);

for (const [granted, toBob] of [
  ['bob', '  -------a-|'],
  ['alice', '---------|'],
] as const) {
  spec(
    `each stream has its own timeout, and its own place in the reply: ${granted} is granted`,
    ({ hot, postFilter, expectStream }) => {
      const backend = scriptedAuthorizer({ allow: { [granted]: ['a'] }, latencyMs: 6 });
      const source = hot('-a-------|');
      const toAlice = '   ----#';

      const rule = backend.sharedBulk({ maxSize: 2 });
      const hasty = postFilter(rule, { ...alice, timeoutMs: 3 });
      expectStream(source.pipe(hasty)).toBe(toAlice, undefined, failure('TIMEOUT'));
      expectStream(source.pipe(postFilter(rule, bob))).toBe(toBob);
      expectStream(backend.batches).toBe('-x', batchesOf({ x: 'aa' }));
      expectStream(backend.aborts).toBe('');
    },
  );
}
