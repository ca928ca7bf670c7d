import fc from 'fast-check';
import { can, ConfigurationError } from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { expect, it } from 'vitest';
import { runs } from '../../support/properties.js';
import { user } from '../../support/users.js';

const options = {
  params: ['x'],
  beans: { echo: { now: (value) => value, later: async (value) => value } },
  permission: () => async (value) => value % 2 === 0,
};

it('turns any text into a rule or a ConfigurationError', async () => {
  const pieces =
    `( ) [ ] { } . ?. ?: ? : , ?[ ![ ! and or == != < + - ^ = ' " ‘ 1 'a' true null #x #root #this @echo now
    hasRole hasPermission filterObject principal constructor size T new \\`.split(/\s+/);
  const soup = fc
    .array(fc.constantFrom(...pieces, ' ', '\n'), { maxLength: 12 })
    .map((parts) => parts.join(''));
  let rules = 0;
  const property = fc.asyncProperty(
    fc.oneof({ arbitrary: soup, weight: 4 }, fc.string({ unit: 'binary' })),
    async (text) => {
      let rule;
      try {
        rule = expression(text, options);
      } catch (error) {
        expect(error).toBeInstanceOf(ConfigurationError);
        return;
      }
      rules++;
      expect([true, false, 'AuthorizationFailedError']).toContain(
        await can(rule, [1], { each: false }).catch(({ name }) => name),
      );
    },
  );
  await fc.assert(property, runs(5000));
  expect(rules).toBeGreaterThan(20);
});

// Each generated term is its text, the same logic as a function, and how tightly its text binds.
const term = (text, fn, binds = 9) => ({ text, fn, binds });
const within = (binds, inner) => (inner.binds >= binds ? inner.text : `(${inner.text})`);
const infix = (left, right, ...operators) =>
  fc
    .tuple(left, fc.constantFrom(...operators), right)
    .map(([a, [symbol, binds, apply], b]) =>
      term(
        `${within(binds, a)} ${symbol} ${within(binds + 1, b)}`,
        (doc) => apply(a.fn(doc), b.fn(doc)),
        binds,
      ),
    );
const echoed = (inner) =>
  fc
    .tuple(fc.constantFrom('now', 'later'), inner)
    .map(([when, { text, fn }]) => term(`@echo.${when}(${text})`, fn));

const { truth } = fc.letrec((tie) => ({
  number: fc.oneof(
    { maxDepth: 3 },
    fc.nat(5).map((value) => term(String(value), () => value)),
    fc.constantFrom(
      term('filterObject.size', (doc) => doc.size),
      term('(filterObject?.rank ?: 2)', (doc) => doc.rank ?? 2),
    ),
    infix(
      tie('number'),
      tie('number'),
      ['+', 4, (a, b) => a + b],
      ['-', 4, (a, b) => a - b],
      ['*', 5, (a, b) => a * b],
    ),
    echoed(tie('number')),
    fc
      .nat(3)
      .map((least) =>
        term(
          `filterObject.tags.?[@echo.later(#this) >= ${least}].size()`,
          (doc) => doc.tags.filter((tag) => tag >= least).length,
        ),
      ),
    fc
      .tuple(tie('truth'), tie('number'), tie('number'))
      .map(([test, yes, no]) =>
        term(
          `${within(1, test)} ? ${yes.text} : ${no.text}`,
          (doc) => (test.fn(doc) ? yes : no).fn(doc),
          0,
        ),
      ),
  ),
  truth: fc.oneof(
    { maxDepth: 4 },
    fc.constantFrom(
      term("hasRole('USER')", () => true),
      term("hasRole('ADMIN')", () => false),
      term('filterObject.rank == null', (doc) => doc.rank === undefined, 3),
    ),
    infix(
      tie('truth'),
      tie('truth'),
      ['or', 1, (a, b) => a || b],
      ['AND', 2, (a, b) => a && b],
      ['&&', 2, (a, b) => a && b],
    ),
    infix(
      tie('number'),
      tie('number'),
      ['==', 3, (a, b) => a === b],
      ['ne', 3, (a, b) => a !== b],
      ['<', 3, (a, b) => a < b],
      ['ge', 3, (a, b) => a >= b],
    ),
    tie('truth').map((inner) => term(`not ${within(7, inner)}`, (doc) => !inner.fn(doc), 7)),
    tie('number').map(({ text, fn }) =>
      term(`hasPermission(${text}, 'read')`, (doc) => fn(doc) % 2 === 0),
    ),
    tie('number').map(({ text, fn }) =>
      term(`filterObject.tags.contains(${text})`, (doc) => doc.tags.includes(fn(doc))),
    ),
    echoed(tie('truth')),
  ),
}));

it('agrees with the same logic written as functions', async () => {
  const doc = fc.record(
    { size: fc.nat(5), rank: fc.nat(5), tags: fc.array(fc.nat(5), { maxLength: 4 }) },
    { requiredKeys: ['size', 'tags'] },
  );
  const property = fc.asyncProperty(truth, doc, async ({ text, fn }, subject) => {
    expect(await can(expression(text, options), subject, { authentication: user }), text).toBe(
      fn(subject),
    );
  });
  await fc.assert(property, runs(1500));
});
