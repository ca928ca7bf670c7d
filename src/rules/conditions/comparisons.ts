// The bounds of tests of one value.
import { isDate } from '../../foundation/built-ins.js';
import { bounds, mapBounds, negated, OPAQUE, type Bounds } from './bounds.js';
import { areOperandsOfOneType, isOrdered, type Operand } from './operands.js';
import {
  ALL,
  and,
  mapLeaves,
  NONE,
  or,
  UNKNOWN,
  type Ordering,
  type TextSearch,
  type Tree,
} from './tree.js';

/** What a rule does with a null field: it grants, denies, may do either, or fails. */
export type NullOutcome = 'granted' | 'denied' | 'either' | 'fail';

/** SQL needs five comparisons for each date of a list. */
const MAX_DATES = 100;

/** The rows whose field is null. */
const isNull = (field: string): Tree => ({ kind: 'test', field, test: 'isNull' });

/** A driver would reject or alter a string that has a NUL or half of a surrogate pair. */
const cannotBeSent = (value: unknown): boolean =>
  typeof value === 'string' && /[\0\p{Cs}]/u.test(value);

const OPPOSITES = { lt: 'gte', lte: 'gt', gt: 'lte', gte: 'lt' } as const;

/** The test with its operands swapped: `3 < level` becomes `level > 3`. */
export const MIRRORED = { lt: 'gt', lte: 'gte', gt: 'lt', gte: 'lte', eq: 'eq', ne: 'ne' } as const;

/** The bounds of a test such as `field < value`. A null field is neither granted nor denied. */
export function boundsOfOrdering(field: string, test: Ordering, value: unknown): Bounds {
  if (!isOrdered(value)) return OPAQUE;
  return bounds(
    { kind: 'test', field, test, value },
    { kind: 'test', field, test: OPPOSITES[test], value },
  );
}

/** The bounds of a search in a string. A null field is neither granted nor denied. */
export function boundsOfSearch(field: string, test: TextSearch, text: unknown): Bounds {
  if (typeof text !== 'string' || cannotBeSent(text)) return OPAQUE;
  return bounds(
    { kind: 'test', field, test, text, isNegated: false },
    { kind: 'test', field, test, text, isNegated: true },
  );
}

/** The bounds of "the field is one of these". A null field is neither granted nor denied. */
export function boundsOfInNonNull(field: string, given: readonly (Operand | null)[]): Bounds {
  const values = [...new Set(given)].filter((value) => value !== null);
  const [value] = values;
  if (value === undefined) return bounds(NONE, { kind: 'test', field, test: 'isNotNull' });
  if ((isDate(value) && values.length > MAX_DATES) || values.some(cannotBeSent)) return OPAQUE;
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

/** Adds to the bounds what the rule does with a null field. */
export function withNulls(field: string, nonNull: Bounds, nulls: NullOutcome): Bounds {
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

/** The bounds of "the field is one of `values`". A null field matches a null among them. */
export function boundsOfIn(field: string, values: readonly unknown[]): Bounds {
  if (!areOperandsOfOneType(values)) return OPAQUE;
  const nulls = values.includes(null) ? 'granted' : 'denied';
  return withNulls(field, boundsOfInNonNull(field, values), nulls);
}

/** The bounds, for a rule that takes an ObjectId or a UUID for its own text. */
export function takingIdText(rule: Bounds): Bounds {
  const marked = (leaf: Tree): Tree =>
    leaf.kind === 'test' ? { takesIdText: true, ...leaf } : leaf;
  return mapBounds(rule, (tree) => mapLeaves(tree, marked));
}
