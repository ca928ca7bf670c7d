// A date column in SQL may be finer than a Date (microseconds, which are cut off when a row is read)
// or coarser (days, to which the database truncates the operand). Combining a test with its
// equivalent for the neighbouring millisecond gives the right rows in both cases.
import { isDate } from '../foundation/built-ins.js';
import { and, or, type FieldTest, type Ordering, type Tree } from '../rules/conditions/tree.js';

/** Each test's equivalent, and its offset in milliseconds: `< t` is the same as `<= t - 1`. */
const NEIGHBOURS = { lt: ['lte', -1], lte: ['lt', 1], gt: ['gte', 1], gte: ['gt', -1] } as const;

function ordering(field: string, test: Ordering, value: Date): Tree {
  const [other, offset] = NEIGHBOURS[test];
  return (test === 'lt' || test === 'lte' ? or : and)(
    { kind: 'test', field, test, value },
    { kind: 'test', field, test: other, value: new Date(value.getTime() + offset) },
  );
}

/** The test, rewritten to be right for a date column of any precision. */
export function forAnyDatePrecision(test: FieldTest): Tree {
  const operands = 'value' in test ? [test.value] : 'values' in test ? test.values : [];
  if (!isDate(operands[0])) return test;
  const [{ field }, dates] = [test, operands as readonly Date[]];
  if (test.test === 'eq' || test.test === 'in')
    return or(...dates.map((at) => and(ordering(field, 'gte', at), ordering(field, 'lte', at))));
  if (test.test === 'ne' || test.test === 'nin')
    return and(...dates.map((at) => or(ordering(field, 'lt', at), ordering(field, 'gt', at))));
  return ordering(field, test.test as Ordering, operands[0]);
}
