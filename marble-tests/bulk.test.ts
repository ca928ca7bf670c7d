import { retry } from 'rxjs';
import { allOf, anyOf, bulk, not, subscribeToAudit } from 'stream-authz';
import { scriptedAuthorizer, together } from 'stream-authz/testing';
import { onTestFinished } from 'vitest';
import { batchesOf, failure, pushSpec, spec } from './both-kinds.js';
import { diagramsOf, ruleFailed } from './diagram.js';

const all = () => true;
const pairs = { maxSize: 2, maxWaitMs: 5 };

const diagram = diagramsOf({
  batches: { x: 'ad', y: 'bc' },
  guard: (source, { postFilter, backend }) => source.pipe(postFilter(backend.bulk(pairs))),
});

diagram('a batch leaves when it is full, and its grants are delivered', {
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

diagram("the next batch's answer can come one frame after a batch", {
  script: { latencyMs: [2, 1] },
  outputs: { y: together('b', 'c') },
  source: '-bcad--|',
  window: '^------!',
  called: '--y-x',
  output: '----ya-|',
});

diagram('an Error in the reply fails only its element', {
  guard: (source, { postFilter }) =>
    source.pipe(
      postFilter(
        bulk(
          (letters: readonly string[]) =>
            letters.map((letter) => letter !== 't' || ruleFailed.cause),
          pairs,
        ),
      ),
    ),
  source: '-at-b|',
  window: '^-!',
  output: '--(a#)',
  error: ruleFailed,
});

diagram('a reply of the wrong length grants nothing', {
  guard: (source, { postFilter }) => source.pipe(postFilter(bulk(() => [true], pairs))),
  source: '-ab-c|',
  window: '^-!',
  output: '--#',
  error: failure('MALFORMED_ANSWER'),
});

diagram('a rule that stands twice has one batch', {
  guard(source, { postFilter, backend }) {
    const remote = backend.bulk({ concurrency: 1 });
    return source.pipe(
      postFilter(
        anyOf(
          allOf((letter) => letter === 'b', remote),
          remote,
        ),
      ),
    );
  },
  batches: { x: 'abc' },
  source: '(abc|)',
  window: '(^!)',
  called: 'x',
  output: '--(abc|)',
});

spec('with no call in flight, a question leaves at once', ({ cold, postFilter, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: ['a', 'c'], latencyMs: 1 });
  const source = cold('-a--(bc)--|');
  const asked = '      -x--y';
  const output = '     --a--c----|';

  expectStream(source.pipe(postFilter(backend.bulk()))).toBe(output);
  expectStream(backend.batches).toBe(asked, batchesOf({ x: 'a', y: 'bc' }));
});

spec('behind a call in flight, questions gather for 5 ms', ({ cold, postFilter, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: ['a', 'd', 'e'], latencyMs: 3 });
  const source = cold('-ab-c-d-----e----|');
  const asked = '      -x-----y----z';
  const output = '     ----a-----d----e-|';

  expectStream(source.pipe(postFilter(backend.bulk()))).toBe(output);
  expectStream(backend.batches).toBe(asked, batchesOf({ x: 'a', y: 'bcd', z: 'e' }));
});

spec('a lone element waits at none of three bulk rules', ({ cold, postFilter, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: all, latencyMs: 2 });
  const source = cold('-a--------|');
  const asked = '      -x-x-x';
  const output = '     -------a--|';

  const both = allOf(backend.bulk(), backend.bulk());
  expectStream(source.pipe(postFilter(both), postFilter(backend.bulk()))).toBe(output);
  expectStream(backend.batches).toBe(asked, batchesOf({ x: 'a' }));
});

spec('a burst fills its batches', ({ cold, postFilter, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: ['e'], latencyMs: 1 });
  const source = cold('-(abcde)--|');
  const asked = '      -(xy)-z';
  const output = '     -------e--|';

  expectStream(source.pipe(postFilter(backend.bulk({ maxSize: 2 })))).toBe(output);
  expectStream(backend.batches).toBe(asked, batchesOf({ x: 'ab', y: 'cd', z: 'e' }));
});

spec('a batch leaves maxWaitMs after its first element', ({ cold, postFilter, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: ['b', 'c'] });
  const source = cold('-a--b--------c-------|');
  const asked = '      ------x-----------y';
  const output = '     ------b-----------c--|';

  expectStream(source.pipe(postFilter(backend.bulk({ maxWaitMs: 5 })))).toBe(output);
  expectStream(backend.batches).toBe(asked, batchesOf({ x: 'ab', y: 'c' }));
});

spec('a batch leaves when the source completes', ({ cold, postFilter, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: ['b'], latencyMs: 2 });
  const source = cold('-ab|');
  const asked = '      ---x';
  const output = '     -----(b|)';

  expectStream(source.pipe(postFilter(backend.bulk({ maxWaitMs: 5 })))).toBe(output);
  expectStream(backend.batches).toBe(asked, batchesOf({ x: 'ab' }));
});

spec("a source's error comes after the partial batch", ({ cold, postFilter, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: all, latencyMs: 2 });
  const source = cold('-ab#');
  const output = '     -----(ab#)';

  expectStream(source.pipe(postFilter(backend.bulk({ maxWaitMs: 5 })))).toBe(output);
});

spec('batches overlap, and a late reply keeps its place', ({ cold, postFilter, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: ['a', 'd', 'e'], latencyMs: [8, 1] });
  const source = cold('-abcdef---------|');
  const asked = '      --x-y-z';
  const output = '     ----------(ade)-|';

  expectStream(source.pipe(postFilter(backend.bulk(pairs)))).toBe(output);
  expectStream(backend.batches).toBe(asked, batchesOf({ x: 'ab', y: 'cd', z: 'ef' }));
});

spec(
  'while every slot is busy the next batch keeps filling',
  ({ cold, postFilter, expectStream }) => {
    const backend = scriptedAuthorizer({ allow: ['a', 'd'], latencyMs: 8 });
    const source = cold('-a--b--c-d----------|');
    const asked = '      --x-------y';
    const output = '     ----------a-------d-|';

    expectStream(source.pipe(postFilter(backend.bulk({ maxWaitMs: 1, concurrency: 1 })))).toBe(
      output,
    );
    expectStream(backend.batches).toBe(asked, batchesOf({ x: 'a', y: 'bcd' }));
  },
);

spec('only undecided elements are sent on', ({ cold, postFilter, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: ['d'], latencyMs: 1 });
  const isMine = (value: string) => 'ac'.includes(value);
  const source = cold('-abcd------|');
  const asked = '      ----x';
  const output = '     -a---(cd)--|';

  expectStream(source.pipe(postFilter(anyOf(isMine, backend.bulk(pairs))))).toBe(output);
  expectStream(backend.batches).toBe(asked, batchesOf({ x: 'bd' }));
});

spec('a nested bulk rule still gets whole batches', ({ cold, postFilter, expectStream }) => {
  const shared = scriptedAuthorizer({ allow: ['a', 'b', 'd'], latencyMs: 2 });
  const banned = scriptedAuthorizer({ allow: ['b'], latencyMs: 2 });
  const source = cold('(abcd|)');
  const first = '      x';
  const second = '     --y';
  const output = '     ----(ad|)';

  expectStream(source.pipe(postFilter(allOf(shared.bulk(), not(anyOf(banned.bulk())))))).toBe(
    output,
  );
  expectStream(shared.batches).toBe(first, batchesOf({ x: 'abcd' }));
  expectStream(banned.batches).toBe(second, batchesOf({ y: 'abd' }));
});

spec(
  'a failed call ends the stream after the batch ahead',
  ({ cold, postFilter, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: all, latencyMs: [6, 1, 9], failOn: 2 });
    const source = cold('-abcdef------|');
    const window = '     ^-------!';
    const output = '     --------(ab#)';
    const aborts = '     --------z';

    expectStream(source.pipe(postFilter(backend.bulk(pairs)))).toBe(
      output,
      undefined,
      failure('RULE_FAILED'),
    );
    expectStream(backend.aborts).toBe(aborts, batchesOf({ z: 'ef' }));
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec(
  "onError 'drop' loses a timed-out batch and nothing else",
  ({ cold, postFilter, expectStream }) => {
    onTestFinished(subscribeToAudit(() => undefined));
    const backend = scriptedAuthorizer({ allow: all, latencyMs: [7, 1] });
    const source = cold('-abcd-------|');
    const output = '     -------(cd)-|';
    const aborts = '     -------x';

    const options = { timeoutMs: 5, onError: 'drop' } as const;
    expectStream(source.pipe(postFilter(backend.bulk(pairs), options))).toBe(output);
    expectStream(backend.aborts).toBe(aborts, batchesOf({ x: 'ab' }));
  },
);

pushSpec(
  'a retry starts afresh, with nothing of the failed attempt',
  ({ cold, postFilter, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: ['a', 'c'], latencyMs: 2, failOn: 1 });
    const source = cold('-abc---|');
    const first = '      ^---!';
    const second = '     ----^------!';
    const asked = '      --x---x----y';
    const output = '     --------a----(c|)';

    expectStream(source.pipe(postFilter(backend.bulk(pairs)), retry(1))).toBe(output);
    expectStream(backend.batches).toBe(asked, batchesOf({ x: 'ab', y: 'c' }));
    expectSubscriptions(source.subscriptions).toBe([first, second]);
  },
);

spec(
  'a batch that began while the slot was busy still waits its time',
  ({ cold, postFilter, expectStream }) => {
    const backend = scriptedAuthorizer({ allow: all, latencyMs: 3 });
    const source = cold('-ab-c---------|');
    const asked = '      --x------y';
    const output = '     -----(ab)---c-|';

    expectStream(source.pipe(postFilter(backend.bulk({ ...pairs, concurrency: 1 })))).toBe(output);
    expectStream(backend.batches).toBe(asked, batchesOf({ x: 'ab', y: 'c' }));
  },
);

spec("the source's end sends every rule's partial batch", ({ cold, postFilter, expectStream }) => {
  const first = scriptedAuthorizer({ allow: ['a'], latencyMs: 3 });
  const second = scriptedAuthorizer({ allow: all });
  const rule = anyOf(
    allOf((value) => value === 'a', first.bulk({ maxWaitMs: 5 })),
    second.bulk({ maxWaitMs: 5 }),
  );
  const source = cold('ab|');
  const asked = '      --x';
  const output = '     -----(ab|)';

  expectStream(source.pipe(postFilter(rule))).toBe(output);
  expectStream(second.batches).toBe(asked, batchesOf({ x: 'b' }));
});
