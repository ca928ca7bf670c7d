// Each test of a filter, such as `$in`: how it judges a field, and which rows it selects.
import { isDate, isSet } from '../foundation/built-ins.js';
import { isObject } from '../foundation/type-checks.js';
import { flag, throwConfigError, typeOf } from '../foundation/validate.js';
import { negated, type Bounds } from '../rules/conditions/bounds.js';
import {
  boundsOfIn,
  boundsOfOrdering,
  boundsOfSearch,
  withNulls,
} from '../rules/conditions/comparisons.js';
import { boundsOfSome } from '../rules/conditions/lists.js';
import {
  areOperandsOfOneType,
  comparable,
  isOrdered,
  operandType,
  type Comparable,
  type Operand,
} from '../rules/conditions/operands.js';
import { ITEM, type Need, type Ordering } from '../rules/conditions/tree.js';

/** An element's field does not fit. Its message holds names, and never data. */
export class FieldError extends Error {}

/** Stands for a visitor's name. An operand that holds it matches no row, and is never sent. */
export const NO_NAME = '\0no name';

const isNameless = (value: unknown): boolean =>
  typeof value === 'string' && value.includes(NO_NAME);

/** One test of one field. */
export interface Test {
  readonly operands: readonly unknown[];
  readonly needs: Pick<Need, 'type' | 'item' | 'members'>;
  /** Throws a `FieldError` if the field's value, which is never undefined, has the wrong type. */
  holds(found: unknown): boolean;
  bounds(field: string): Bounds;
}

/** A test as the user wrote it. */
export interface GivenTest {
  /** The field's name for messages, with the lists that it is in. */
  readonly label: string;
  /** Names the test in a `ConfigurationError`. */
  readonly option: string;
  readonly operand: unknown;
  /** Reads the operand as a filter of a list's members. */
  readFilter(): {
    readonly operands: readonly unknown[];
    needs(): readonly Need[];
    matches(member: unknown): boolean;
    boundsIfNoFailure(): Bounds;
  };
}

const copied = (value: unknown): unknown => (isDate(value) ? new Date(value) : value);

/** Reads a field that must be null or have this type. With no type, any value will do. */
function comparableOf(found: unknown, type: string | undefined, label: string): Comparable {
  // The usual case, ahead of the slower tests.
  if (typeof found === 'string' && type === 'string') return found;
  if (found === null) return null;
  if (type === undefined) return true;
  if (operandType(found) === type) return comparable(found as Operand);
  const wanted = type === 'ObjectId' ? 'an ObjectId' : `a ${type}`;
  throw new FieldError(
    `The element's ${label} is ${typeOf(found)} that cannot be compared with ${wanted}.`,
  );
}

function listOf({ option, operand }: GivenTest): unknown[] {
  if (Array.isArray(operand) || isSet(operand)) return [...(operand as Iterable<unknown>)];
  return throwConfigError(option, operand, 'Pass an array.');
}

const OPERANDS = 'strings, finite numbers, bigints, booleans, valid Dates, ObjectIds or UUIDs';

function among({ label, option, operand }: GivenTest, given: unknown[], wanted = true): Test {
  const values = given.filter((value) => !isNameless(value)).map(copied);
  if (!areOperandsOfOneType(values))
    throwConfigError(option, operand, `Use ${OPERANDS}, of one type.`);
  const type = operandType(values.find((value) => value !== null));
  const listed = new Set(values.map(comparable));
  const [only] = listed;
  return {
    operands: values,
    needs: { type },
    holds:
      listed.size === 1
        ? (found) => (comparableOf(found, type, label) === only) === wanted
        : (found) => listed.has(comparableOf(found, type, label)) === wanted,
    bounds: (field) => (wanted ? boundsOfIn(field, values) : negated(boundsOfIn(field, values))),
  };
}

function ordering(test: Ordering, compare: (found: number, limit: number) => boolean) {
  return ({ label, option, operand }: GivenTest): Test => {
    const value = copied(operand);
    if (!isOrdered(value))
      throwConfigError(
        option,
        operand,
        'Use a finite number, a bigint, a valid Date or an ObjectId.',
      );
    const [type, limit] = [operandType(value), comparable(value) as number];
    return {
      operands: [value],
      needs: { type },
      holds: (found) =>
        found !== null && compare(comparableOf(found, type, label) as number, limit),
      bounds: (field) => withNulls(field, boundsOfOrdering(field, test, value), 'denied'),
    };
  };
}

function search(test: 'startsWith' | 'endsWith') {
  return (given: GivenTest): Test => {
    const { label, option, operand } = given;
    if (typeof operand !== 'string') throwConfigError(option, operand, 'Use a string.');
    if (isNameless(operand)) return among(given, []);
    return {
      operands: [operand],
      needs: { type: 'string' },
      holds: (found) =>
        found !== null && (comparableOf(found, 'string', label) as string)[test](operand),
      bounds: (field) => withNulls(field, boundsOfSearch(field, test, operand), 'denied'),
    };
  };
}

/** Judges every member, so that one of the wrong type is an error wherever it stands. */
function someMember(found: unknown, label: string, matches: (member: unknown) => boolean): boolean {
  if (found === null) return false;
  if (!Array.isArray(found) && !isSet(found))
    throw new FieldError(`The element's ${label} is ${typeOf(found)}, and not a list.`);
  let some = false;
  for (const member of found as Iterable<unknown>) some = matches(member) || some;
  return some;
}

function overlaps(given: GivenTest, values: unknown[]): Test {
  const { label, option, operand } = given;
  if (values.includes(null)) throwConfigError(option, operand, `Use ${OPERANDS}, and no null.`);
  const item = among({ ...given, label: `${label} has a value that` }, values);
  return {
    operands: item.operands,
    needs: { type: 'list', item: item.needs.type },
    holds: (found) => someMember(found, label, (value) => item.holds(value ?? null)),
    bounds: (field) => boundsOfSome(field, 'values', item.bounds(ITEM)),
  };
}

function some(given: GivenTest): Test {
  const [{ label }, filter] = [given, given.readFilter()];
  const matches = (member: unknown): boolean => {
    if (isObject(member) && operandType(member) === undefined) return filter.matches(member);
    throw new FieldError(
      `The element's ${label} has a member that is no record. Load its members.`,
    );
  };
  return {
    operands: filter.operands,
    needs: { type: 'list', item: 'record', members: filter.needs() },
    holds: (found) => someMember(found, label, matches),
    bounds: (field) => boundsOfSome(field, 'records', filter.boundsIfNoFailure()),
  };
}

/** Each test by its name in a filter. */
export const TESTS = new Map<string, (given: GivenTest) => Test>([
  ['$eq', (given) => among(given, [given.operand])],
  ['$ne', (given) => among(given, [given.operand], false)],
  ['$in', (given) => among(given, listOf(given))],
  ['$nin', (given) => among(given, listOf(given), false)],
  ['$isNull', (given) => among(given, [null], flag(given.option, given.operand))],
  ['$lt', ordering('lt', (found, limit) => found < limit)],
  ['$lte', ordering('lte', (found, limit) => found <= limit)],
  ['$gt', ordering('gt', (found, limit) => found > limit)],
  ['$gte', ordering('gte', (found, limit) => found >= limit)],
  ['$startsWith', search('startsWith')],
  ['$endsWith', search('endsWith')],
  ['$contains', (given) => overlaps(given, [given.operand])],
  ['$overlaps', (given) => overlaps(given, listOf(given))],
  ['$some', some],
]);
