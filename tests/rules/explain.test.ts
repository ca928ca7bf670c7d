import fc from 'fast-check';
import {
  allOf,
  anyOf,
  authorize,
  bulk,
  cached,
  can,
  deny,
  explain,
  fromTarget,
  hasRole,
  liveAuthentication,
  named,
  not,
  permitAll,
  secure,
  shadow,
  subscribeToAudit,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { conditionOf, narrowed, where } from 'stream-authz/query';
import { expect, it, onTestFinished, vi } from 'vitest';
import { deferred, misuse, range } from '../support/kinds.js';
import { runs } from '../support/properties.js';
import { alice } from '../support/users.js';

const asAlice = { authentication: alice };
const drawn = async (rule, subject, options = asAlice) =>
  String(await explain(rule, subject, options)).split('\n');

it('agrees with can on generated rules, and asks the same questions', async () => {
  const ANSWERS = [true, true, false, deny('no'), new Error('down')];
  const answer = fc.nat(ANSWERS.length - 1);
  const { text, tree } = fc.letrec((tie) => ({
    text: fc.oneof(
      { maxDepth: 3 },
      fc
        .tuple(fc.constantFrom('now', 'later'), answer, fc.nat(99))
        .map(([when, index, id]) => `@bean.${when}(${index}, ${id})`),
      fc.constantFrom("1 == '1'", "hasRole('USER')", "hasFactor('otp')", 'filterObject.gone'),
      fc
        .array(tie('text'), { minLength: 2, maxLength: 3 })
        .chain((parts) => fc.constantFrom(`(${parts.join(' and ')})`, `(${parts.join(' or ')})`)),
      tie('text').map((inner) => `not (${inner})`),
    ),
    tree: fc.oneof(
      { maxDepth: 3 },
      fc.tuple(fc.constantFrom('now', 'later', 'bulk', 'role', 'where'), answer, fc.nat(99)),
      fc.tuple(fc.constant('expression'), tie('text')),
      fc.tuple(
        fc.constantFrom('allOf', 'anyOf'),
        fc.array(tie('tree'), { minLength: 1, maxLength: 3 }),
      ),
      fc.tuple(fc.constantFrom('not', 'cached', 'narrowed', 'named', 'fromTarget'), tie('tree')),
    ),
  }));
  function build([kind, part, id], asked) {
    const now = (index, id) => (asked.push(id), ANSWERS[index]);
    const orThrow = (index, id) => {
      if (now(index, id) instanceof Error) throw ANSWERS[index];
      return ANSWERS[index];
    };
    const inner = () => build(part, asked);
    return {
      now: () => () => now(part, id),
      later: () => async () => now(part, id),
      bulk: () => bulk(async (all) => all.map(() => now(part, id))),
      role: () => hasRole(part < 2 ? 'USER' : 'ADMIN'),
      where: () => where(part < 4 ? { level: part } : { gone: 1 }),
      expression: () =>
        expression(part, {
          beans: { bean: { now: orThrow, later: async (...args) => orThrow(...args) } },
        }),
      allOf: () => allOf(...part.map((each) => build(each, asked))),
      anyOf: () => anyOf(...part.map((each) => build(each, asked))),
      not: () => not(inner()),
      cached: () => cached(inner(), { key: () => 0, ttlMs: 1000, max: 1 }),
      narrowed: () => narrowed(inner(), () => ({ level: 1 })),
      named: () => named('a name', inner()),
      fromTarget: () => fromTarget(inner),
    }[kind]();
  }
  const seen = new Set();
  const trees = fc.oneof(
    tree,
    text.map((each) => ['expression', each]),
  );
  const property = fc.asyncProperty(trees, async (given) => {
    const [byCan, byExplain, options] = [[], [], { ...asAlice, target: {} }];
    const expected = await can(build(given, byCan), { level: 1 }, options).then(
      (granted) => (granted ? 'granted' : 'denied'),
      () => 'failed',
    );
    const { outcome } = await explain(build(given, byExplain), { level: 1 }, options);
    expect([outcome, byExplain]).toEqual([expected, byCan]);
    seen.add(outcome);
  });
  await fc.assert(property, runs(600));
  expect(seen.size).toBe(3);
});

it("gives each part's own outcome and reason, and no value of the element", async () => {
  const isCurrent = async () => deny('archived');
  const isDown = () => JSON.parse('secret');
  const rule = named(
    'top',
    anyOf(
      where({ owner: 'x', level: 1, kind: { $ne: 'secret' } }),
      not(not(isCurrent)),
      isDown,
      permitAll,
    ),
  );
  const failure = "The rule isDown failed. See this error's cause.";
  const subject = { owner: 'secret', level: 1, kind: 'secret' };
  expect(await drawn(rule, subject)).toEqual([
    'failed: top',
    '├─ denied: where(owner, level, kind) (no match on owner, kind)',
    '├─ denied: not(not(isCurrent))',
    '│  └─ granted: not(isCurrent)',
    '│     └─ denied: isCurrent (archived)',
    `├─ failed: isDown (${failure})`,
    '└─ skipped: permitAll',
  ]);
  const explanation = await explain(rule, subject);
  expect([explanation.reason, JSON.stringify(explanation).includes('secret')]).toEqual([
    failure,
    false,
  ]);
  expect(await explain(isCurrent, 0)).toEqual({
    rule: 'isCurrent',
    outcome: 'denied',
    reason: 'archived',
    parts: [],
  });
});

it("reaches into an expression's and, or and not", async () => {
  const beans = { acl: { no: async (reason) => deny(reason) } };
  const text =
    "@acl.no('first') or (not (filterObject.id > 1) and\n @acl.no('second') and true) or 1 == '1'";
  expect((await drawn(expression(text, { beans }), { id: 0 })).slice(1)).toEqual([
    "├─ denied: @acl.no('first') (first)",
    "├─ denied: not (filterObject.id > 1) and @acl.no('second') and true",
    '│  ├─ granted: not (filterObject.id > 1)',
    '│  │  └─ denied: filterObject.id > 1',
    "│  ├─ denied: @acl.no('second') (second)",
    '│  └─ skipped: true',
    "└─ denied: 1 == '1' (it met values that cannot be compared)",
  ]);
});

it('skips the parts of a remembered answer, follows a revocation and a timeout, and tells the audit nothing', async () => {
  const listener = vi.fn();
  onTestFinished(subscribeToAudit(listener, { grants: true }));
  const rule = cached(
    bulk(async (all) => all.map(() => true)),
    { key: () => 0, ttlMs: 1e6, max: 1 },
  );
  const outcomes = async (...args) => {
    const { outcome, reason, parts } = await explain(...args);
    return [outcome, reason, parts[0]?.outcome];
  };
  const authentication = liveAuthentication(alice);
  expect(await outcomes(rule, 0, { authentication })).toEqual(['granted', undefined, 'granted']);
  expect(await outcomes(rule, 0, { authentication })).toEqual(['granted', undefined, 'skipped']);
  authentication.revoke('signed out');
  expect(await outcomes(rule, 0, { authentication })).toEqual(['denied', 'signed out', 'skipped']);
  expect(
    await outcomes(
      not(() => deferred().promise),
      0,
      { timeoutMs: 1 },
    ),
  ).toEqual(['failed', expect.stringContaining('no answer'), 'failed']);
  await expect(explain(rule, 0, { signal: AbortSignal.abort('gone') })).rejects.toBe('gone');
  expect(listener).not.toHaveBeenCalled();
});

it('named changes the description alone', async () => {
  const fn = vi.fn(async (ids) => ids.map(() => false));
  const rule = named('is shared', cached(bulk(fn), { key: (id) => id, ttlMs: 1e6, max: 9 }));
  await expect(authorize(rule, 1, asAlice)).rejects.toMatchObject({ rule: 'is shared' });
  rule.invalidate();
  await can(rule, 1, asAlice);
  expect(fn).toHaveBeenCalledTimes(2);
  const condition = await conditionOf(
    allOf(
      named('own', where({ a: 1 })),
      named('opaque', () => true),
    ),
    { widen: true },
  );
  expect([condition.tree, condition.widenedBy]).toEqual([
    (await conditionOf(where({ a: 1 }))).tree,
    ['opaque'],
  ]);
  expect(() => named('', permitAll)).toThrow(misuse(/name/));
});

it("fromTarget finds each object's own rule once for a call, keeps its batches, and fails without one", async () => {
  const find = vi.fn((service) => service.rule);
  const list = secure(async () => range(4), {
    postFilter: shadow(fromTarget(find), permitAll, () => undefined),
  });
  const fn = vi.fn(async (ids) => ids.map((id) => id > 1));
  expect([
    await list.call({ rule: bulk(fn) }),
    await list.call({ rule: (id) => id === 0 }),
  ]).toEqual([[2, 3], [0]]);
  expect([find.mock.calls.length, fn.mock.calls.length]).toEqual([2, 1]);
  await expect(list.call({})).rejects.toThrow(/found undefined/);
  await expect(list()).rejects.toThrow(/has no target/);
});

it("keeps apart the cached answers of two objects' rules", async () => {
  const rule = cached(allOf(fromTarget((target) => target.rule)), {
    key: () => 0,
    ttlMs: 1e6,
    max: 9,
  });
  const [open, closed] = [{ rule: vi.fn(() => true) }, { rule: () => false }];
  const answers = [];
  for (const target of [open, closed, open])
    answers.push(await can(rule, 0, { ...asAlice, target }));
  expect([answers, open.rule.mock.calls.length]).toEqual([[true, false, true], 1]);
});
