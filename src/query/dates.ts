// A date column in SQL may be finer than a Date (microseconds, which are cut off when a row is read)
// or coarser (days, to which the database truncates the operand). Combining a test with its
// equivalent for the neighbouring millisecond gives the right rows in both cases.
import { isDate } from '../foundation/built-ins.js';
import {
  and,
  operandsOf,
  or,
  type FieldTest,
  type Ordering,
  type Tree,
} from '../rules/conditions/tree.js';

/** Each test's equivalent, and its offset in milliseconds: `< t` is the same as `<= t - 1`. */
const NEIGHBOURS = { lt: ['lte', -1], lte: ['lt', 1], gt: ['gte', 1], gte: ['gt', -1] } as const;

function ordering(field: string, test: Ordering, value: Date): Tree {
  const [other, offset] = NEIGHBOURS[test];
  const own: Tree = { kind: 'test', field, test, value };
  const neighbour = new Date(value.getTime() + offset);
  const equivalent: Tree = { kind: 'test', field, test: other, value: neighbour };
  if (test === 'gt' || test === 'gte') return and(own, equivalent);
  // An index cannot end its scan at an OR, so a limit that both tests imply goes ahead of it.
  const limit: Tree = { kind: 'test', field, test: 'lte', value: offset > 0 ? neighbour : value };
  return and(limit, or(own, equivalent));
}

/** The test, rewritten to be right for a date column of any precision. */
export function forAnyDatePrecision(test: FieldTest): Tree {
  const operands = operandsOf(test);
  if (!isDate(operands[0])) return test;
  const [{ field }, dates] = [test, operands as readonly Date[]];
  if (test.test === 'eq' || test.test === 'in')
    return or(...dates.map((at) => and(ordering(field, 'gte', at), ordering(field, 'lte', at))));
  if (test.test === 'ne' || test.test === 'nin')
    return and(...dates.map((at) => or(ordering(field, 'lt', at), ordering(field, 'gt', at))));
  return ordering(field, test.test as Ordering, operands[0]);
}
