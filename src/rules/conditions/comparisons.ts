import { types } from 'node:util';
import { bounds, negated, OPAQUE, type Bounds } from './bounds.js';
import { ALL, and, NONE, or, UNKNOWN, type Operand, type Tree } from './tree.js';

/** A comparison that needs an order. */
export type Ordering = 'lt' | 'lte' | 'gt' | 'gte';

const MAX_DATES = 100;

/**
 * The type of an operand, or undefined if the value cannot be one. Only operands of one type are
 * compared.
 */
export function operandType(value: unknown): string | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? 'number' : undefined;
  if (typeof value === 'string' || typeof value === 'bigint' || typeof value === 'boolean')
    return typeof value;
  return types.isDate(value) && !Number.isNaN(value.getTime()) ? 'date' : undefined;
}

/**
 * Whether every database orders such values in the same way. Strings are excluded: their order
 * depends on the collation.
 */
export function isOrdered(value: unknown): value is number | bigint | Date {
  return ['number', 'bigint', 'date'].includes(operandType(value) ?? '');
}

/** Whether the values are operands of one type, apart from nulls. */
export function areOperandsOfOneType(
  values: readonly unknown[],
): values is readonly (Operand | null)[] {
  const type = operandType(values.find((value) => value !== null));
  return values.every(
    (value) => value === null || (type !== undefined && operandType(value) === type),
  );
}

/** The rows whose field is null. */
export const isNull = (field: string): Tree => ({ kind: 'test', field, test: 'isNull' });

/**
 * An equivalent test for dates, with its offset in milliseconds: `< t` is the same as `<= t - 1`.
 */
const NEIGHBOURS = { lt: ['lte', -1], lte: ['lt', 1], gt: ['gte', 1], gte: ['gt', -1] } as const;

// A date column may be finer than a Date (microseconds, which are cut off when a row is read) or
// coarser (days, to which the database truncates the operand). Combining a test with its equivalent
// from
// `NEIGHBOURS` gives the right rows in both cases.
function orderingTest(field: string, test: Ordering, value: Operand): Tree {
  const plain: Tree = { kind: 'test', field, test, value };
  if (!types.isDate(value)) return plain;
  const [other, step] = NEIGHBOURS[test];
  const shifted: Tree = {
    kind: 'test',
    field,
    test: other,
    value: new Date(value.getTime() + step),
  };
  return (test === 'lt' || test === 'lte' ? or : and)(plain, shifted);
}

const OPPOSITES = { lt: 'gte', lte: 'gt', gt: 'lte', gte: 'lt' } as const;

/** The test with its operands swapped: `3 < level` becomes `level > 3`. */
export const MIRRORED = { lt: 'gt', lte: 'gte', gt: 'lt', gte: 'lte' } as const;

/**
 * The bounds of a test such as `field < value`. A null field is neither granted nor denied: see
 * `withNulls`.
 */
export function boundsOfOrdering(field: string, test: Ordering, value: unknown): Bounds {
  if (!isOrdered(value)) return OPAQUE;
  return bounds(orderingTest(field, test, value), orderingTest(field, OPPOSITES[test], value));
}

/**
 * The bounds of "the field is one of `values`", none of which is null. A null field is neither
 * granted nor denied.
 */
export function boundsOfInNonNull(field: string, values: readonly Operand[]): Bounds {
  const [value] = values;
  if (value === undefined) return bounds(NONE, { kind: 'test', field, test: 'isNotNull' });
  // Prisma has no `in` for booleans, so write "is true or false" as "is not null".
  if (typeof value === 'boolean' && values.includes(!value))
    return negated(boundsOfInNonNull(field, []));
  if (types.isDate(value)) {
    if (values.length > MAX_DATES) return OPAQUE;
    return bounds(
      or(
        ...values.map((date) =>
          and(orderingTest(field, 'gte', date), orderingTest(field, 'lte', date)),
        ),
      ),
      and(
        ...values.map((date) =>
          or(orderingTest(field, 'lt', date), orderingTest(field, 'gt', date)),
        ),
      ),
    );
  }
  // A driver would reject or alter a string that has a NUL or half of a surrogate pair.
  if (typeof value === 'string' && values.some((text) => /[\0\p{Cs}]/u.test(text as string)))
    return OPAQUE;
  if (values.length > 1) {
    return bounds(
      { kind: 'test', field, test: 'in', values },
      { kind: 'test', field, test: 'nin', values },
    );
  }
  return bounds(
    { kind: 'test', field, test: 'eq', value },
    { kind: 'test', field, test: 'ne', value },
  );
}

/**
 * Adds to the bounds what the rule does with a null field: it grants, denies, may do either, or
 * fails.
 */
export function withNulls(
  field: string,
  nonNull: Bounds,
  nulls: 'granted' | 'denied' | 'either' | 'fail',
): Bounds {
  if (nulls === 'fail') return { ...nonNull, sound: { kind: 'test', field, test: 'isNotNull' } };
  if (nulls === 'denied') return negated(withNulls(field, negated(nonNull), 'granted'));
  const added = nulls === 'granted' ? isNull(field) : and(isNull(field), UNKNOWN);
  const everyRow =
    nulls === 'granted' && nonNull.grants.kind === 'test' && nonNull.grants.test === 'isNotNull';
  return {
    ...nonNull,
    grants: everyRow ? ALL : or(nonNull.grants, added),
    denies: nulls === 'granted' ? nonNull.denies : or(nonNull.denies, added),
  };
}

/**
 * The bounds of "the field is one of `values`". A null field matches only if `values` includes
 * null.
 */
export function boundsOfIn(field: string, values: readonly unknown[]): Bounds {
  if (!areOperandsOfOneType(values)) return OPAQUE;
  const present = [...new Set(values)].filter((value) => value !== null);
  return withNulls(
    field,
    boundsOfInNonNull(field, present),
    values.includes(null) ? 'granted' : 'denied',
  );
}
