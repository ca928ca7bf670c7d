import { types } from 'node:util';
import { bounds, negated, OPAQUE, type Bounds } from './bounds.js';
import { ALL, and, NONE, or, UNKNOWN, type Operand, type Tree } from './tree.js';

/** A comparison that needs an order. */
export type Ordering = 'lt' | 'lte' | 'gt' | 'gte';

const MOST_DATES = 100;

/** The type by which values must agree, or undefined if the value is no operand. */
export function operandType(value: unknown): string | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? 'number' : undefined;
  if (typeof value === 'string' || typeof value === 'bigint' || typeof value === 'boolean')
    return typeof value;
  return types.isDate(value) && !Number.isNaN(value.getTime()) ? 'date' : undefined;
}

/** Whether the value has an order that every database agrees on. That of strings depends on a collation. */
export function isOrdered(value: unknown): value is number | bigint | Date {
  return ['number', 'bigint', 'date'].includes(operandType(value) ?? '');
}

/** Whether the values are operands of one type, apart from nulls. */
export function areAlike(values: readonly unknown[]): values is readonly (Operand | null)[] {
  const type = operandType(values.find((value) => value !== null));
  return values.every(
    (value) => value === null || (type !== undefined && operandType(value) === type),
  );
}

/** The rows whose field is null. */
export const isNull = (field: string): Tree => ({ kind: 'test', field, test: 'isNull' });

/** For each ordering of a date: the same one said with the next or the previous millisecond. */
const NEIGHBOURS = { lt: ['lte', -1], lte: ['lt', 1], gt: ['gte', 1], gte: ['gt', -1] } as const;

// A column may keep microseconds, which reading a row cuts off, or only days, to which it cuts the operand.
// Said both ways, a test is right for either.
function compared(field: string, test: Ordering, value: Operand): Tree {
  const plain: Tree = { kind: 'test', field, test, value };
  if (!types.isDate(value)) return plain;
  const [other, step] = NEIGHBOURS[test];
  const twin: Tree = { kind: 'test', field, test: other, value: new Date(value.getTime() + step) };
  return (test === 'lt' || test === 'lte' ? or : and)(plain, twin);
}

const OPPOSITES = { lt: 'gte', lte: 'gt', gt: 'lte', gte: 'lt' } as const;

/** For `3 < level`, the test that `level` is on the left of. */
export const MIRRORED = { lt: 'gt', lte: 'gte', gt: 'lt', gte: 'lte' } as const;

/** The bounds of an ordering. A null field is in neither: see `withNulls`. */
export function ordered(field: string, test: Ordering, value: unknown): Bounds {
  if (!isOrdered(value)) return OPAQUE;
  return bounds(compared(field, test, value), compared(field, OPPOSITES[test], value));
}

/** The bounds of "is one of these", which hold no null. A null field is in neither. */
export function amongValues(field: string, values: readonly Operand[]): Bounds {
  const [value] = values;
  if (value === undefined) return bounds(NONE, { kind: 'test', field, test: 'isNotNull' });
  // Prisma has no lists of booleans.
  if (typeof value === 'boolean' && values.includes(!value)) return negated(amongValues(field, []));
  if (types.isDate(value)) {
    if (values.length > MOST_DATES) return OPAQUE;
    return bounds(
      or(...values.map((date) => and(compared(field, 'gte', date), compared(field, 'lte', date)))),
      and(...values.map((date) => or(compared(field, 'lt', date), compared(field, 'gt', date)))),
    );
  }
  // A driver would refuse such a text, or send another in its place.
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

/** Says what becomes of a null field: it is granted, denied, either of those, or a failure. */
export function withNulls(
  field: string,
  of: Bounds,
  nulls: 'granted' | 'denied' | 'either' | 'fail',
): Bounds {
  if (nulls === 'fail') return { ...of, sound: { kind: 'test', field, test: 'isNotNull' } };
  if (nulls === 'denied') return negated(withNulls(field, negated(of), 'granted'));
  const added = nulls === 'granted' ? isNull(field) : and(isNull(field), UNKNOWN);
  const everyRow =
    nulls === 'granted' && of.grants.kind === 'test' && of.grants.test === 'isNotNull';
  return {
    ...of,
    grants: everyRow ? ALL : or(of.grants, added),
    denies: nulls === 'granted' ? of.denies : or(of.denies, added),
  };
}

/** The bounds of "is one of these", where null equals only null. */
export function among(field: string, values: readonly unknown[]): Bounds {
  if (!areAlike(values)) return OPAQUE;
  const present = [...new Set(values)].filter((value) => value !== null);
  return withNulls(
    field,
    amongValues(field, present),
    values.includes(null) ? 'granted' : 'denied',
  );
}
