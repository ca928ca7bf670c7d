// The targets whose conditions are plain objects: MongoDB and Prisma.
//
// Callers spread a result beside their own keys, and a key of theirs would replace the same key of
// ours. So a result has no field name and no OR as a top-level key. It also states the condition
// twice, under AND and as a double negation, so that one copy survives if the caller has an AND or
// a NOT.
import { ALL, and, NONE, or, type FieldTest, type Tree } from '../rules/conditions/tree.js';
import { ConfigurationError } from '../foundation/errors.js';
import { isRecord, knownOptions, names, throwConfigError, text } from '../foundation/validate.js';
import type { Condition } from './condition.js';
import { translate, type Columns } from './target.js';

type Fields = Record<string, unknown>;

/** Past its parameter limit Prisma splits a query by itself, and then repeats rows. */
const MAX_PRISMA_VALUES = 30_000;

function nativeObject(target: string, fragment: unknown): Fields {
  if (isRecord(fragment) && Object.values(fragment).some((value) => value !== undefined))
    return fragment;
  return throwConfigError(
    `${target} native`,
    fragment,
    'Give native an object with at least one field.',
  );
}

function pathOf(target: string, column: string, operators: RegExp): string[] {
  const path = text(`${target} columns`, column).split('.');
  if (!path.some((name) => name === '' || operators.test(name))) return path;
  throw new ConfigurationError(
    `${target} columns`,
    `"${column}", which is no field's name`,
    'Map it to one.',
  );
}

/**
 * The condition as a MongoDB filter, under the keys `$and` and `$nor`. With no `columns`, each
 * field keeps its name.
 */
export function toMongo(
  condition: Condition,
  options: { columns?: Columns<string> } = {},
): Record<string, unknown> {
  knownOptions('toMongo', options, ['columns']);
  const operatorsOf = (test: FieldTest): Fields => {
    // MongoDB's `$ne` and `$nin` match a null field. A `FieldTest` must not, so exclude null too.
    if ('value' in test)
      return test.test === 'ne' ? { $nin: [test.value, null] } : { [`$${test.test}`]: test.value };
    if ('values' in test)
      return test.test === 'nin' ? { $nin: [...test.values, null] } : { $in: test.values };
    return { [test.test === 'isNull' ? '$eq' : '$ne']: null };
  };
  const filter = translate<string, Fields>(
    condition,
    {
      name: 'toMongo',
      constant: (value) => (value ? {} : { _id: { $in: [] } }),
      join: (kind, parts) => ({ [`$${kind}`]: parts }),
      native: nativeObject.bind(undefined, 'toMongo'),
      test: (column, test) => ({ [pathOf('toMongo', column, /^\$/).join('.')]: operatorsOf(test) }),
    },
    options.columns,
  );
  return Object.keys(filter).length === 0 ? filter : { $and: [filter], $nor: [{ $nor: [filter] }] };
}

/** The options of `toPrisma`. */
interface PrismaOptions {
  /** Default: each field keeps its name. A dotted one goes through to-one relations. */
  columns?: Columns<string>;
  /** The fields that cannot be null. Prisma rejects a null test on such a field. */
  required?: readonly string[];
  /**
   * A string or number column, used to write the conditions "no row" and "every row". Default `id`.
   */
  key?: string;
}

const PRISMA_TESTS: Partial<Record<string, string>> = { eq: 'equals', ne: 'not', nin: 'notIn' };

const isFraction = (value: unknown): value is number =>
  typeof value === 'number' && !Number.isInteger(value);

/**
 * For an Int column Prisma silently truncates a fraction, so `< 2.5` would become `< 2`. Adding
 * tests of the neighbouring whole numbers gives the right rows for both Int and Float columns.
 */
function withWholeNumbers(test: FieldTest): Tree {
  const { kind, field } = test;
  if ('values' in test && test.values.some(isFraction)) {
    const each = test.values.map((value) =>
      withWholeNumbers({ kind, field, test: test.test === 'in' ? 'eq' : 'ne', value }),
    );
    return each.reduce((all, variant) => (test.test === 'in' ? or : and)(all, variant));
  }
  if (!('value' in test) || !isFraction(test.value)) return test;
  const { value } = test;
  const variant = (name: typeof test.test, operand = value): Tree => ({
    kind,
    field,
    test: name,
    value: operand,
  });
  const [floor, ceiling] = [Math.floor(value), Math.ceil(value)];
  const below = (name: 'lt' | 'lte'): Tree =>
    and(or(variant(name), variant('lte', floor)), variant('lt', ceiling));
  const above = (name: 'gt' | 'gte'): Tree =>
    and(or(variant(name), variant('gte', ceiling)), variant('gt', floor));
  if (test.test === 'eq') return and(below('lte'), above('gte'));
  if (test.test === 'ne') return or(below('lt'), above('gt'));
  return test.test === 'lt' || test.test === 'lte' ? below(test.test) : above(test.test);
}

/** The condition as a Prisma `where`, under the keys `AND` and `NOT`. */
export function toPrisma(
  condition: Condition,
  options: PrismaOptions = {},
): Record<string, unknown> {
  knownOptions('toPrisma', options, ['columns', 'required', 'key']);
  const required = names('toPrisma required', options.required ?? []);
  let size = 0;
  const filterOn = (column: string, filter: Fields): Fields => {
    const [last, ...relations] = pathOf('toPrisma', column, /^(?:AND|OR|NOT)$/).reverse();
    return relations.reduce<Fields>((is, name) => ({ [name]: { is } }), {
      [last as string]: filter,
    });
  };
  const write = (column: string, test: FieldTest): Fields => {
    size += 'values' in test ? test.values.length : 1;
    if (size > MAX_PRISMA_VALUES) {
      const fix = 'Prisma cannot take that many. Narrow by a relation with native, or use toSql.';
      throw new ConfigurationError(
        'toPrisma condition',
        `more than ${MAX_PRISMA_VALUES} values`,
        fix,
      );
    }
    const name = PRISMA_TESTS[test.test] ?? test.test;
    if ('value' in test || 'values' in test)
      return filterOn(column, { [name]: 'value' in test ? test.value : test.values });
    const present = filterOn(column, required.includes(test.field) ? { notIn: [] } : { not: null });
    return test.test === 'isNull' ? { NOT: present } : present;
  };
  // A required field is never null, unless it is reached through a relation, which may be absent.
  const simplify = (test: FieldTest): Tree => {
    const isPresent =
      required.includes(test.field) && !(options.columns?.[test.field] ?? test.field).includes('.');
    if (isPresent && test.test === 'isNull') return NONE;
    if (isPresent && test.test === 'isNotNull') return ALL;
    return withWholeNumbers(test);
  };
  const where = translate<string, Fields>(
    condition,
    {
      name: 'toPrisma',
      // Prisma ignores `{}` and `{ OR: [] }` inside a group, so write true and false as tests of
      // the key.
      constant: (value) => filterOn(options.key ?? 'id', value ? { notIn: [] } : { in: [] }),
      join: (kind, parts) => ({ [kind.toUpperCase()]: parts }),
      native: nativeObject.bind(undefined, 'toPrisma'),
      test: write,
    },
    options.columns,
    simplify,
  );
  const fitsTwice = size * 2 <= MAX_PRISMA_VALUES;
  return fitsTwice ? { AND: [where], NOT: [{ NOT: [{ AND: [where] }] }] } : { AND: [where] };
}
