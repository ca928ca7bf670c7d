import { bulk, bulkByKey, cached, can, runWith, secure, sharedBulk } from 'stream-authz';
import { describe, expect, it } from 'vitest';
import { ended, forBothKinds, misuse, range, settle, useVirtualTime } from '../../support/kinds.js';
import { alice } from '../../support/users.js';

const coalesce = true;

/** Rules that grant an id if the target holds it, and tell `note` of each call. */
const builders = {
  bulk: (note) => bulk((ids, { target }) => note(ids, target), { coalesce }),
  bulkByKey: (note) =>
    bulkByKey(
      Number,
      (ids, { target }) => {
        const answers = note(ids, target);
        return ids.filter((_, index) => answers[index]);
      },
      { coalesce },
    ),
  sharedBulk: (note) =>
    sharedBulk(
      (requests, { target }) =>
        note(
          requests.map(({ subject }) => subject),
          target,
        ),
      { coalesce },
    ),
};

function recorded(build) {
  const calls = [];
  const rule = build((ids, target) => {
    calls.push([[...ids], target]);
    return ids.map((id) => target?.includes(id) === true);
  });
  return { rule, calls };
}

describe('a target', () => {
  useVirtualTime();

  describe.each(Object.entries(builders))('under a coalescing %s', (_, build) => {
    it.each([
      ['objects', [[0], [3]]],
      ['strings', ['0', '3']],
    ])('reaches the function, and two %s never share a call', async (_, targets) => {
      const { rule, calls } = recorded(build);
      const ask = (id) => can(rule, id, { target: targets[id % 2] });
      const answers = await runWith(alice, () => Promise.all([...range(4).map(ask), can(rule, 0)]));
      expect(answers).toEqual([true, false, false, true, false]);
      expect(calls).toEqual([
        [[0, 2], targets[0]],
        [[1, 3], targets[1]],
        [[0], undefined],
      ]);
    });
  });

  it.each([
    ['bulk', 'gets it', (a, b) => [a, b]],
    ['sharedBulk', 'serves every object in one call', () => [undefined]],
  ])("that is a method's this: %s %s", async (name, _, expected) => {
    const { rule, calls } = recorded(builders[name]);
    const list = secure(async () => [0, 1], { postFilter: rule });
    const [a, b] = [[0], [1]];
    await runWith(alice, () => Promise.all([a, b, a].map((self) => list.call(self))));
    expect(calls.map(([, target]) => target)).toEqual(expected(a, b));
  });

  it("does not wait for another target's calls", async () => {
    const rule = sharedBulk(
      (requests, { target }) => (target === 'stuck' ? new Promise(() => undefined) : [true]),
      { concurrency: 1 },
    );
    const stuck = new AbortController();
    const waiting = can(rule, 0, { target: 'stuck', signal: stuck.signal });
    expect(await can(rule, 0, { target: 'free' })).toBe(true);
    stuck.abort('gone');
    await expect(waiting).rejects.toBe('gone');
  });

  it.each([
    ['an object', [1], [2]],
    ['a string', '1', '2'],
  ])('that is %s has cached answers of its own', async (_, inside, other) => {
    const { rule, calls } = recorded(builders.bulk);
    const remembered = cached(rule, { key: Number, ttlMs: 1000, max: 10 });
    const answers = [];
    for (const target of [inside, undefined, other, inside, undefined])
      answers.push(await can(remembered, 1, { target, authentication: alice }));
    expect([answers, calls.length]).toEqual([[true, false, false, true, false], 3]);
  });
});

it.each([
  ['bulk', (fn) => bulk(fn, { coalesce })],
  ['bulkByKey', (fn) => bulkByKey(Number, fn, { coalesce })],
])('a coalescing %s function that reads args is refused', async (_, build) => {
  const rule = build((ids, { args }) => ids.map(() => args[0] !== 'secret'));
  const list = secure(async (_folder: string) => [1], { postFilter: rule });
  const error = await runWith(alice, () => list('secret')).catch((thrown) => thrown);
  expect(error).toMatchObject({
    code: 'RULE_FAILED',
    cause: misuse(/reads args.*remove coalesce/),
  });
});

forBothKinds("an operator's target", (kind) => {
  const { from, consume, postFilter, postAuthorize, preAuthorize, whileAuthorized } = kind;
  const target = { name: 'a transaction' };
  const hasTarget = (_, context) => context.target === target;

  it.each([
    ['postFilter', (options) => postFilter(hasTarget, options)],
    ['postAuthorize', (options) => postAuthorize(hasTarget, options)],
    ['preAuthorize', (options) => preAuthorize(hasTarget, options)],
    ['whileAuthorized', (options) => whileAuthorized(hasTarget, options)],
    ['filterFields', (options) => kind.filterFields({ id: hasTarget }, options)],
  ])('reaches the rule of %s', async (_, operator) => {
    const run = consume(operator({ target })(from([{ id: 1 }])));
    await settle();
    expect(run).toMatchObject(ended([{ id: 1 }]));
  });

  it('reaches the rule of liveView', async () => {
    const view = kind.liveView(hasTarget, { target, key: ({ id }) => id });
    const run = consume(view(from([{ id: 1 }])));
    await settle();
    expect(JSON.stringify(run.values)).toContain('{"id":1}');
  });

  it('keeps coalesced streams apart', async () => {
    const { rule, calls } = recorded(builders.bulk);
    const [a, b] = [[0], [1]];
    const runs = [a, b, a].map((own) =>
      consume(postFilter(rule, { authentication: alice, target: own })(from([0, 1]))),
    );
    await settle();
    expect(runs).toMatchObject([ended([0]), ended([1]), ended([0])]);
    expect(calls.map(([ids, own]) => [ids.length, own])).toEqual([
      [4, a],
      [2, b],
    ]);
  });
});
