// Generated rules, and the comparison of the rows that they grant with those that a target selects.
import { inspect } from 'node:util';
import fc from 'fast-check';
import { allOf, anyOf, can, ConfigurationError, not, via } from 'stream-authz';
import { conditionOf, where } from 'stream-authz/query';
import { expect } from 'vitest';

export const oneOf = (names, operand) =>
  fc.tuple(fc.constantFrom(...names), operand).map(([name, given]) => ({ [name]: given }));

/** The tests of a field, with these operands. */
export function testsOf(operands) {
  const value = fc.constantFrom(...operands);
  const [first] = operands;
  const others =
    typeof first === 'string' ? ['$startsWith', '$endsWith'] : ['$lt', '$lte', '$gt', '$gte'];
  return fc.oneof(
    oneOf(['$eq', '$ne', ...(typeof first === 'boolean' ? [] : others)], value),
    oneOf(['$eq', '$ne'], value),
    oneOf(['$in', '$nin'], fc.array(fc.option(value), { minLength: 1, maxLength: 3 })),
    oneOf(['$isNull'], fc.boolean()),
  );
}

/** Rules made of `where`, `not`, `allOf` and `anyOf`. `tests` has each field's tests. */
export function rulesOn(tests, options) {
  const field = fc.oneof(...Object.entries(tests).map(([name, test]) => oneOf([name], test)));
  const leaf = fc.array(field, { minLength: 1, maxLength: 2 }).map((fields) => {
    const filter = Object.assign({}, ...fields);
    return {
      rule: where(filter, options),
      text: inspect(filter, { depth: 9, breakLength: Infinity }),
    };
  });
  return combinationsOf(leaf);
}

/** Rules in which `via` judges the part at `path` by one of `ofPart`, beside `others`. */
export function rulesVia(path, ofPart, others) {
  const leaf = ofPart.map(({ rule, text }) => ({
    rule: via(path, rule),
    text: `via(${path}, ${text})`,
  }));
  return combinationsOf(fc.oneof(leaf, leaf, others));
}

function combinationsOf(leaf) {
  const applied = (combine) => (parts) => ({
    rule: combine(...parts.map(({ rule }) => rule)),
    text: `${combine.name}(${parts.map(({ text }) => text).join(', ')})`,
  });
  return fc.letrec((tie) => ({
    rule: fc.oneof(
      { maxDepth: 2 },
      leaf,
      fc.tuple(tie('rule')).map(applied(not)),
      ...[allOf, anyOf].map((each) => fc.tuple(tie('rule'), tie('rule')).map(applied(each))),
    ),
  })).rule;
}

const sorted = (rows) => rows.map(({ id }) => id).sort((a, b) => a - b);

/** Compares targets with the rule, and counts the outcomes, so that refusing everything cannot pass. */
export class Oracle {
  tally = { some: 0, trivial: 0, refused: 0 };

  /** An exact condition selects the granted rows or is refused. A widened one loses none. */
  async check({ rule, text }, rows, targets, { widened = false } = {}) {
    const answers = await Promise.all(rows.map((row) => can(rule, row).catch(() => false)));
    const granted = sorted(rows.filter((_, index) => answers[index]));
    const [exact, wide] = [await conditionOf(rule), await conditionOf(rule, { widen: true })];
    for (const [name, select] of Object.entries(targets)) {
      if (widened)
        expect(sorted(await select(wide)), `${name}, widened: ${text}`).toEqual(
          expect.arrayContaining(granted),
        );
      let selected;
      try {
        selected = sorted(await select(exact));
      } catch (error) {
        if (!(error instanceof ConfigurationError)) throw error;
        this.tally.refused++;
        continue;
      }
      expect(selected, `${name}: ${text}`).toEqual(granted);
      this.tally[granted.length % rows.length === 0 ? 'trivial' : 'some']++;
    }
  }

  /** The share of the checks that selected some rows but not all, and of those that were refused. */
  shares() {
    const { some, trivial, refused } = this.tally;
    return {
      some: some / (some + trivial + refused),
      refused: refused / (some + trivial + refused),
    };
  }
}
