import { ConfigurationError } from '../foundation/errors.js';
import { knownOptions, names, text } from '../foundation/validate.js';
import { integerOfText, isBsonId, isFraction } from '../rules/conditions/operands.js';
import {
  and,
  mapLeaves,
  or,
  type FieldTest,
  type MemberTest,
  type Tree,
} from '../rules/conditions/tree.js';
import type { Condition } from './condition.js';
import { forAnyDatePrecision } from './dates.js';
import { fieldsByName, nativeObject, type Location, type Query } from './objects.js';
import { translate, writeTests, type Columns, type Field, type Written } from './target.js';

/** Past its parameter limit Prisma splits a query by itself, and then repeats rows. */
const MAX_PRISMA_VALUES = 30_000;

/** The options of `toPrisma`. */
interface PrismaOptions {
  /** Default: each field keeps its name. A dotted one goes through to-one relations. */
  columns?: Columns<string>;
  /** The fields that cannot be null. Prisma rejects a null test on such a field. */
  required?: readonly string[];
  /** The fields that are lists of values, for a rule that does not tell, such as Mongo-style CASL. */
  lists?: readonly string[];
  /** The fields that are relations to many rows, for a rule that does not tell. */
  relations?: readonly string[];
  /**
   * A string or number column, used to write the conditions "no row" and "every row". Default `id`.
   */
  key?: string;
}

const PRISMA_TESTS: Partial<Record<string, string>> = {
  eq: 'equals',
  ne: 'not',
  nin: 'notIn',
  includes: 'contains',
};

const join = (kind: 'and' | 'or', parts: Query[]): Query => ({ [kind.toUpperCase()]: parts });
const not = (part: Query): Query => ({ NOT: [part] });

/** Prisma takes an ObjectId or a UUID as its text. */
const operandOf = (value: unknown): unknown => (isBsonId(value) ? value.toHexString() : value);

/** Puts a filter on the model at the end of a path of to-one relations. */
function onModelOf(path: readonly string[], filter: Query): Query {
  return path.slice(0, -1).reduceRight<Query>((is, name) => ({ [name]: { is } }), filter);
}

/**
 * For an Int column Prisma silently truncates a fraction, so `< 2.5` would become `< 2`. Adding
 * tests of the neighbouring whole numbers gives the right rows for both Int and Float columns. A
 * list of booleans is split too, since Prisma has no `in` for them.
 */
function withWholeNumbers(test: FieldTest): Tree {
  const { kind, field } = test;
  if (
    'values' in test &&
    test.values.some((value) => isFraction(value) || typeof value === 'boolean')
  ) {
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

/** What one call of `toPrisma` has been told, and how many values it has written. */
interface Model {
  readonly required: readonly string[];
  readonly lists: readonly string[];
  readonly relations: readonly string[];
  values: number;
}

class PrismaField implements Field<Query> {
  readonly holds;
  readonly members;
  private readonly column: string;

  constructor(
    private readonly location: Location<Query>,
    private readonly model: Model,
  ) {
    const { name, members, path } = location;
    this.holds = [...model.lists, ...model.relations].includes(name)
      ? ('list' as const)
      : undefined;
    this.members = members;
    this.column = path.at(-1) as string;
  }

  test(test: FieldTest): Written<Query> | undefined {
    const operands = 'values' in test ? test.values : 'value' in test ? [test.value] : [];
    // Prisma needs 7 for an Int column and '7' for a String, and this test does not say which.
    if (test.comparedAs === 'text' && ('text' in test || operands.some(isIntegerText)))
      return undefined;
    const exact = mapLeaves(forAnyDatePrecision(test), (leaf) =>
      leaf.kind === 'test' ? withWholeNumbers(leaf) : leaf,
    );
    return writeTests({ join }, exact, this.write.bind(this));
  }

  someItem(test: FieldTest): Written<Query> | undefined {
    // Prisma's lists hold no nulls.
    if (test.test === 'isNull') return false;
    if (test.test !== 'eq' && test.test !== 'in') return undefined;
    const values = 'values' in test ? test.values : [test.value];
    // For a list of Int, Prisma truncates a fraction, and no test of a list tells Int from Float.
    if (values.some(isFraction)) return undefined;
    return this.onList({ hasSome: this.counted(values) });
  }

  someMember(where: Query | true, { of }: MemberTest): Query {
    const isRelation = of ? of === 'records' : this.model.relations.includes(this.location.name);
    if (!isRelation) return this.onList({ isEmpty: false });
    return this.on({ some: where === true ? {} : where });
  }

  private write(test: FieldTest): Written<Query> {
    const name = PRISMA_TESTS[test.test] ?? test.test;
    if ('value' in test) return this.on({ [name]: this.counted([test.value])[0] });
    if ('values' in test) return this.on({ [name]: this.counted(test.values) });
    if ('text' in test) {
      // Prisma puts the text into a LIKE pattern as it is.
      const found = { [name]: this.counted([test.text.replace(/[\\%_]/g, '\\$&')])[0] };
      return this.on(test.isNegated ? { not: found } : found);
    }
    const present = this.isPresent(test.ofList === true);
    if (test.test === 'isNotNull') return present;
    return present === true ? false : not(present);
  }

  /**
   * Prisma never gives a null list, and rejects a null test on a required field. Such a field is
   * absent only if a relation on the way to it is.
   */
  private isPresent(isList: boolean): Query | true {
    const { name, path } = this.location;
    if (!isList && !this.holds && !this.model.required.includes(name))
      return onModelOf(path, not({ [this.column]: null }));
    const relations = path.slice(0, -1);
    return (
      relations.length === 0 || onModelOf(relations, { [relations.at(-1) as string]: { is: {} } })
    );
  }

  private on(filter: Query): Query {
    return onModelOf(this.location.path, { [this.column]: filter });
  }

  /** A list's column can be NULL, which would make the filter NULL under `NOT` too. */
  private onList(filter: Query): Query {
    const { column, location } = this;
    return onModelOf(location.path, { [column]: filter, ...not({ [column]: { equals: null } }) });
  }

  private counted(values: readonly unknown[]): unknown[] {
    this.model.values += values.length;
    if (this.model.values <= MAX_PRISMA_VALUES) return values.map(operandOf);
    throw new ConfigurationError(
      'toPrisma condition',
      `more than ${MAX_PRISMA_VALUES} values`,
      'Prisma cannot take that many. Narrow by a relation with $some, or use toSql.',
    );
  }
}

const isIntegerText = (value: unknown): boolean => integerOfText(value) !== undefined;

/**
 * The condition as a Prisma `where`, under the keys `AND` and `NOT`.
 *
 * @example
 * ```ts
 * import { conditionOf, toPrisma } from 'stream-authz/query';
 *
 * const where = toPrisma(await conditionOf(canRead), { required: ['owner'] });
 * ```
 */
export function toPrisma(
  condition: Condition,
  options: PrismaOptions = {},
): Record<string, unknown> {
  knownOptions('toPrisma', options, ['columns', 'required', 'lists', 'relations', 'key']);
  const model: Model = {
    required: names('toPrisma required', options.required ?? []),
    lists: names('toPrisma lists', options.lists ?? []),
    relations: names('toPrisma relations', options.relations ?? []),
    values: 0,
  };
  const fields = fieldsByName<Query>(
    'toPrisma',
    options.columns,
    /^(?:AND|OR|NOT)$/,
    (location) => new PrismaField(location, model),
  );
  const written = translate<Query>(condition, {
    name: 'toPrisma',
    fields: (name) => (goesThroughList(name, model) ? undefined : fields(name)),
    join,
    not,
    native: nativeObject.bind(undefined, 'toPrisma'),
  });
  // Prisma ignores `{}` and `{ OR: [] }` inside a group, so write true and false as tests of the key.
  const key = text('toPrisma key', options.key ?? 'id').split('.');
  const where =
    typeof written === 'boolean'
      ? onModelOf(key, { [key.at(-1) as string]: written ? { notIn: [] } : { in: [] } })
      : written;
  const fitsTwice = model.values * 2 <= MAX_PRISMA_VALUES;
  return fitsTwice ? { AND: [where], NOT: [{ NOT: [{ AND: [where] }] }] } : { AND: [where] };
}

/** Whether a dotted name starts with a relation to many rows, which `is` cannot go through. */
function goesThroughList(name: string, { relations }: Model): boolean {
  return relations.some((relation) => name.startsWith(`${relation}.`));
}
