import { types } from 'node:util';
import { both, GRANTS_ALL, negated, type Bounds } from '../rules/conditions/bounds.js';
import {
  boundsOfIn,
  areOperandsOfOneType,
  isOrdered,
  operandType,
  boundsOfOrdering,
  withNulls,
  type Ordering,
} from '../rules/conditions/comparisons.js';
import type { Operand } from '../rules/conditions/tree.js';
import { ConfigurationError } from '../foundation/errors.js';
import { isObject } from '../foundation/type-checks.js';
import { isRecord, throwConfigError, typeOf } from '../foundation/validate.js';

/** The tests of a field that holds a `Value`. */
type Tests<Value> = {
  $eq?: Value;
  $ne?: Value;
  $in?: readonly Value[] | ReadonlySet<Value>;
  $nin?: readonly Value[] | ReadonlySet<Value>;
} & Partial<Record<`$${Ordering}`, Extract<Value, number | bigint | Date>>>;

type Path<T, Depth extends unknown[] = []> = Depth['length'] extends 3
  ? never
  : {
      [Key in keyof T & string]-?: NonNullable<T[Key]> extends Operand
        ? Key
        : NonNullable<T[Key]> extends Iterable<unknown> | ((...args: never[]) => unknown)
          ? never
          : `${Key}.${Path<NonNullable<T[Key]>, [...Depth, 0]>}`;
    }[keyof T & string];

type ValueAt<T, At> = T extends null | undefined
  ? null
  : At extends keyof T
    ? Exclude<T[At], undefined>
    : At extends `${infer Key}.${infer Rest}`
      ? Key extends keyof T
        ? ValueAt<T[Key], Rest>
        : never
      : never;

/** Fields that must all match, each with a value or with tests. */
export type Filter<T = unknown> = unknown extends T
  ? Readonly<Record<string, Operand | null | Tests<Operand | null>>>
  : { readonly [At in Path<T>]?: ValueAt<T, At> | Tests<ValueAt<T, At>> };

interface Test {
  readonly field: string;
  readonly path: readonly string[];
  /** What the field must hold, unless it is null. Undefined if any operand would do. */
  readonly type: string | undefined;
  readonly size: number;
  holds(value: Operand | null): boolean;
  bounds(): Bounds;
}

const comparable = (value: Operand | null): Operand | null =>
  typeof value === 'object' && types.isDate(value) ? value.getTime() : value;
const copied = (value: unknown): unknown => (types.isDate(value) ? new Date(value) : value);

const ORDERINGS: Readonly<Record<Ordering, (left: Operand, right: Operand) => boolean>> = {
  lt: (left, right) => left < right,
  lte: (left, right) => left <= right,
  gt: (left, right) => left > right,
  gte: (left, right) => left >= right,
};

function readTest(field: string, name: string, operand: unknown): Test {
  const option = `The filter's ${field} ${name}`;
  // `split` would give a new string, which V8 has to look up at each use as a key.
  const path = field.includes('.') ? field.split('.') : [field];
  if (/^\$[lg]te?$/.test(name)) {
    const [test, value] = [name.slice(1) as Ordering, copied(operand)];
    if (!isOrdered(value))
      throwConfigError(option, operand, 'Use a finite number, a bigint or a valid Date.');
    const [compare, limit] = [ORDERINGS[test], comparable(value) as Operand];
    const holds = (found: Operand | null): boolean => found !== null && compare(found, limit);
    return {
      field,
      path,
      type: operandType(value),
      size: 1,
      holds,
      bounds: () => withNulls(field, boundsOfOrdering(field, test, value), 'denied'),
    };
  }
  const isList = name === '$in' || name === '$nin';
  if (!isList && name !== '$eq' && name !== '$ne') {
    const fix =
      'The tests are $eq, $ne, $in, $nin, $lt, $lte, $gt and $gte. For a nested field, write a dotted path.';
    throw new ConfigurationError(
      `The filter's ${field}`,
      `the unknown test "${name.slice(0, 20)}"`,
      fix,
    );
  }
  if (isList && !Array.isArray(operand) && !types.isSet(operand))
    throwConfigError(option, operand, 'Pass an array.');
  const values = Array.from(isList ? (operand as unknown[]) : [operand], copied);
  if (!areOperandsOfOneType(values)) {
    throwConfigError(
      option,
      operand,
      'Use null, or strings, finite numbers, bigints, booleans or valid Dates of one type.',
    );
  }
  const [wanted, listed] = [name === '$eq' || name === '$in', new Set(values.map(comparable))];
  const [only] = listed;
  return {
    field,
    path,
    type: operandType(values.find((value) => value !== null)),
    size: values.length,
    holds: isList
      ? (found) => listed.has(found) === wanted
      : (found) => (found === only) === wanted,
    bounds: () => (wanted ? boundsOfIn(field, values) : negated(boundsOfIn(field, values))),
  };
}

const isPlain = (value: unknown): value is Record<string, unknown> =>
  isRecord(value) && Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value) === null;

/** An element's field does not fit. Its message holds names, and never data. */
export class FieldError extends Error {}

function propertyOf(value: unknown, name: string): unknown {
  return isObject(value) ? (value as Record<string, unknown>)[name] : undefined;
}

function fieldOf(element: unknown, { field, path, type }: Test): Operand | null {
  let value = propertyOf(element, path[0] as string);
  // As in an outer join, what lies beneath a null is null.
  for (let depth = 1; depth < path.length && value !== null; depth++) {
    value = propertyOf(value, path[depth] as string);
  }
  // The usual case, ahead of the slower tests.
  if (typeof value === type && type !== 'number') return value as Operand;
  if (value === null) return null;
  if (value === undefined) throw new FieldError(`The element has no field ${field}. Select it.`);
  if (type === undefined || operandType(value) === type) return comparable(value as Operand);
  throw new FieldError(
    `The element's ${field} is ${typeOf(value)} that cannot be compared with a ${type}.`,
  );
}

/** A filter that has been validated and copied. */
export class ParsedFilter {
  private readonly tests: Test[] = [];
  /** How many operands it has. */
  readonly size: number;

  /** `isData` tells objects that came with the user, which must not be taken for tests. */
  constructor(filter: unknown, isData?: (value: object) => boolean) {
    if (!isPlain(filter) || Object.keys(filter).length === 0) {
      throwConfigError(
        'The filter',
        filter,
        'Pass a plain object with at least one field, or say permitAll.',
      );
    }
    for (const [field, given] of Object.entries(filter)) {
      if (!/^[^.$][^.]*(?:\.[^.$][^.]*)*$/.test(field)) {
        const fix = 'Name a field or a dotted path. To join filters, use anyOf, allOf and not.';
        throw new ConfigurationError('The filter', `the field "${field.slice(0, 20)}"`, fix);
      }
      const tests =
        isPlain(given) && !isData?.(given) ? Object.entries(given) : [['$eq', given] as const];
      if (tests.length === 0)
        throwConfigError(`The filter's ${field}`, given, 'Give a value, or at least one test.');
      for (const [name, operand] of tests) this.tests.push(readTest(field, name, operand));
    }
    this.size = this.tests.reduce((sum, { size }) => sum + size, 0);
  }

  /** Throws if any field is missing or of another type, whatever the others say. */
  matches(element: unknown): boolean {
    let matches = true;
    for (const test of this.tests) matches = test.holds(fieldOf(element, test)) && matches;
    return matches;
  }

  bounds(): Bounds {
    return this.tests.reduce((sum, test) => both(sum, test.bounds()), GRANTS_ALL);
  }
}
