import { cached, deny, type Rule } from 'stream-authz';
import { mockUser, scriptedAuthorizer } from 'stream-authz/testing';
import { batchesOf, denied, failure, spec } from './both-kinds.js';
import { diagramsOf, ruleFailed } from './diagram.js';

const alice = { authentication: mockUser('alice') };
const remember = (rule: Rule<string>, ttlMs = 1000) =>
  cached(rule, { key: (letter) => letter, ttlMs, max: 100 });

const diagram = diagramsOf({
  guard: (source, { postFilter, backend }) =>
    source.pipe(postFilter(remember(backend.each), alice)),
});

diagram('it asks once, and then grants and denies at once', {
  source: '-ad---a-d-a|',
  window: '^----------!',
  called: '-ad',
  output: '---a--a---a|',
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

diagram("a source's error comes after the grants ahead of it", {
  source: '-a--ab#',
  window: '^-----!',
  output: '---aa--(b#)',
});

diagram('a rule that throws ends the stream', {
  source: '-a--t-a|',
  window: '^---!',
  output: '---a#',
  error: ruleFailed,
});

diagram('unsubscribing frees the source, and aborts the question', {
  source: '-a--b-a|',
  cancel: '^----!',
  window: '^----!',
  aborts: '-----b',
  output: '---a',
});

diagram('a remembered grant waits for its turn', {
  source: '-a--ba-----|',
  window: '^----------!',
  output: '---a--(ba)-|',
});

diagram('an equal question waits for the one in flight', {
  source: '-aa-----|',
  window: '^-------!',
  called: '-a',
  output: '---(aa)-|',
});

diagram('ttlMs counts from the question', {
  guard: (source, { postFilter, backend }) =>
    source.pipe(postFilter(remember(backend.each, 6), alice)),
  source: '-a----aa---|',
  window: '^----------!',
  called: '-a-----a',
  output: '---a--a--a-|',
});

spec('only misses go into a batch, each once', ({ cold, postFilter, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: ['a', 'c'], latencyMs: 1 });
  const first = cold(' (abab|)');
  const second = cold('--------(abcd|)');
  const asked = '      x-------y';

  const filter = postFilter(remember(backend.bulk()), alice);
  expectStream(first.pipe(filter)).toBe('-(aa|)');
  expectStream(second.pipe(filter)).toBe('--------a(c|)');
  expectStream(backend.batches).toBe(asked, batchesOf({ x: 'ab', y: 'cd' }));
});

spec(
  'a grant outlives its permission only in a cache',
  ({ hot, signals, postFilter, expectStream }) => {
    const allow = ['a'];
    const backend = scriptedAuthorizer({ allow });
    const unshare = signals('---u');
    const source = hot('     -a---a-|');
    const direct = '         -a-----|';
    const remembered = '     -a---a-|';

    unshare.subscribe(() => allow.pop());
    expectStream(source.pipe(postFilter(backend.bulk(), alice))).toBe(direct);
    expectStream(source.pipe(postFilter(remember(backend.bulk()), alice))).toBe(remembered);
  },
);

spec("one user's answer never serves another", ({ cold, postFilter, expectStream }) => {
  const rule = remember(scriptedAuthorizer({ allow: { alice: ['a'] }, latencyMs: 2 }).each);
  const bob = { authentication: mockUser('bob') };

  expectStream(cold('-a|').pipe(postFilter(rule, alice))).toBe('---(a|)');
  expectStream(cold('-----a|').pipe(postFilter(rule, bob))).toBe('-------|');
});

spec("it keeps a denial's reason, and never a failure", ({ cold, postAuthorize, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: () => deny('no'), latencyMs: 2, failOn: 1 });
  const guarded = cold('a').pipe(postAuthorize(remember(backend.each), alice));
  const denial = { ...denied, reason: 'no' };

  expectStream(guarded, '^        ').toBe('--#', {}, failure('RULE_FAILED'));
  expectStream(guarded, '----^    ').toBe('------#', {}, denial);
  expectStream(guarded, '--------^').toBe('--------#', {}, denial);
  expectStream(backend.batches).toBe('x---x', batchesOf({ x: 'a' }));
});

spec(
  'an answer that was in flight during invalidate is neither shared nor kept',
  ({ cold, signals, postFilter, expectStream }) => {
    const allow = ['a'];
    const backend = scriptedAuthorizer({ allow, latencyMs: [6, 1] });
    const rule = remember(backend.each);
    const unshare = signals('--u');
    const before = cold('    a|');
    const later = cold('     ---a-----a|');
    const asked = '          x--x';

    unshare.subscribe(() => {
      allow.pop();
      rule.invalidate({ key: 'a' });
    });
    expectStream(before.pipe(postFilter(rule, alice))).toBe('------(a|)');
    expectStream(later.pipe(postFilter(rule, alice))).toBe('----------|');
    expectStream(backend.batches).toBe(asked, batchesOf({ x: 'a' }));
  },
);

spec(
  'streams share a question, and ask again if its asker leaves',
  ({ cold, postFilter, expectStream }) => {
    const backend = scriptedAuthorizer({ allow: ['a'], latencyMs: 9 });
    const rule = remember(backend.each);
    const asker = '    ^------!';
    const impatient = '-----#';
    const aborts = '   -------x';
    const asked = '    x------x';
    const waiter = '   ----------------(a|)';

    const ask = (timeoutMs: number) =>
      cold('-(a|)').pipe(postFilter(rule, { ...alice, timeoutMs }));
    expectStream(cold('a').pipe(postFilter(rule, alice)), asker).toBe('');
    expectStream(ask(4)).toBe(impatient, {}, failure('TIMEOUT'));
    expectStream(ask(50)).toBe(waiter);
    expectStream(ask(50)).toBe(waiter);
    expectStream(backend.aborts).toBe(aborts, batchesOf({ x: 'a' }));
    expectStream(backend.batches).toBe(asked, batchesOf({ x: 'a' }));
  },
);
