import { map as rxMap } from 'rxjs';
import { can } from 'stream-authz';
import { mockUser, scriptedAuthorizer } from 'stream-authz/testing';
import { batchesOf, promisePushSpec, spec } from './both-kinds.js';
import { diagramsOf, ruleFailed } from './diagram.js';

const coalesce = true;
const alice = { authentication: mockUser('alice') };
const bob = { authentication: mockUser('bob') };

const diagram = diagramsOf({
  batches: { x: 'ad' },
  guard: (source, { postFilter, backend }) =>
    source.pipe(postFilter(backend.bulk({ coalesce }), alice)),
});

diagram('the questions of one frame go into one call', {
  source: '-(ad)-b---|',
  window: '^---------!',
  called: '-x----b',
  output: '---a----b-|',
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

diagram("a source's error comes after the call ahead of it", {
  source: '-(ad#)',
  window: '^!',
  called: '-x',
  output: '---(a#)',
});

diagram('a function that throws fails its whole call', {
  source: '-a--(bt)-c|',
  window: '^---!',
  output: '---a#',
  error: ruleFailed,
});

diagram('unsubscribing frees the source, and aborts the call', {
  source: '-(ad)-b|',
  cancel: '^-!',
  window: '^-!',
  aborts: '--x',
  output: '',
});

// Two streams read one hot source, so that they ask in one tick. The second has capitals.
const toCapital = (letter: string) => letter.toUpperCase();

spec(
  "one user's short streams share a call, and each gets its own answers",
  ({ hot, map, postFilter, expectStream }) => {
    const backend = scriptedAuthorizer({ allow: ['a', 'B'], latencyMs: 2 });
    const source = hot('-(ab|)');
    const asked = '     -x';
    const first = '     ---(a|)';
    const second = '    ---(B|)';

    const filter = postFilter(backend.bulk({ coalesce }), alice);
    expectStream(source.pipe(filter)).toBe(first);
    expectStream(source.pipe(map(toCapital), filter)).toBe(second);
    expectStream(backend.batches.pipe(rxMap(({ length }) => length))).toBe(asked, { x: 4 });
  },
);

for (const [who, options, second] of [
  ['two users', { coalesce }, bob],
  ['two targets', { coalesce }, { ...alice, target: 'a transaction' }],
  ['two streams without the option', {}, alice],
] as const) {
  spec(`${who} share no call`, ({ hot, postFilter, expectStream }) => {
    const backend = scriptedAuthorizer({ allow: ['a'], latencyMs: 2 });
    const source = hot('-a---|');
    const asked = '     -(xx)';
    const output = '    ---a-|';

    const rule = backend.bulk(options);
    expectStream(source.pipe(postFilter(rule, alice))).toBe(output);
    expectStream(source.pipe(postFilter(rule, second))).toBe(output);
    expectStream(backend.batches).toBe(asked, batchesOf({ x: 'a' }));
  });
}

spec('a shared call outlives a stream that leaves', ({ hot, postFilter, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: ['a'], latencyMs: 4 });
  const source = hot('-a----|');
  const leaves = '    ^--!';
  const asked = '     -x';
  const output = '    -----a|';

  const guarded = source.pipe(postFilter(backend.bulk({ coalesce }), alice));
  expectStream(guarded, leaves).toBe('');
  expectStream(guarded).toBe(output);
  expectStream(backend.batches).toBe(asked, batchesOf({ x: 'aa' }));
  expectStream(backend.aborts).toBe('');
});

promisePushSpec('calls of can share a call', ({ expectStream }) => {
  const backend = scriptedAuthorizer({ allow: ['a'], latencyMs: 2 });
  const rule = backend.bulk({ coalesce });

  expectStream(can(rule, 'a', alice)).toBe('--(y|)', { y: true });
  expectStream(can(rule, 'b', alice)).toBe('--(n|)', { n: false });
  expectStream(backend.batches).toBe('x', batchesOf({ x: 'ab' }));
});
