import { ConfigurationError } from '../foundation/errors.js';
import { choice, isRecord, knownOptions, text, throwConfigError } from '../foundation/validate.js';
import { idTypeOfText, operandType, type Operand } from '../rules/conditions/operands.js';
import { operandsOf, type FieldTest, type Search } from '../rules/conditions/tree.js';
import type { Condition } from './condition.js';
import { forAnyDatePrecision } from './dates.js';
import {
  callersFilter,
  fieldsByName,
  nativeObject,
  unspreadable,
  type Location,
  type Query,
} from './objects.js';
import { readFieldType, type FieldType, type Provider } from './prisma-types.js';
import {
  columnOf,
  joinWritten,
  translate,
  writeTests,
  type Columns,
  type Field,
  type Written,
} from './target.js';

/** Past its parameter limit Prisma splits a query, and then repeats rows. Each value is sent twice. */
const MAX_VALUES = { postgresql: 15_000, mysql: 15_000, sqlite: 450 };

/** The options of `toPrisma`. */
interface PrismaOptions<And> {
  provider: Provider;
  /**
   * The type of each field that the rule tests, as the schema has it: `'Int?'`, `'String[]'`,
   * `'String @db.Uuid'`. Write `enum` or `relation` in place of a name of your own. A related
   * row's field is `'members.user'`.
   */
  fields: Readonly<Record<string, string>>;
  /** Your own filter, which must match too. */
  and?: And;
  /** Default: each field keeps its name. A dotted one goes through to-one relations. */
  columns?: Columns<string>;
  /**
   * A string or number column, used to write the conditions "no row" and "every row". Default `id`.
   */
  key?: string;
}

const join = (kind: 'and' | 'or', parts: Query[]): Query => ({ [kind.toUpperCase()]: parts });
const not = (part: Query): Query => ({ NOT: [part] });

/** Puts a filter on the model at the end of a path of to-one relations. */
function onModelOf(path: readonly string[], filter: Query): Query {
  return path.slice(0, -1).reduceRight<Query>((is, name) => ({ [name]: { is } }), filter);
}

/** One call of `toPrisma`: its database, and how many values it has written. */
interface Statement {
  readonly provider: Provider;
  values: number;
}

class PrismaField implements Field<Query> {
  readonly holds;
  readonly members;
  readonly refusal;
  private readonly column: string;

  constructor(
    private readonly location: Location<Query>,
    private readonly type: FieldType,
    private readonly statement: Statement,
  ) {
    const single = type.name === 'relation' ? undefined : ('value' as const);
    this.holds = type.isList ? ('list' as const) : single;
    this.members = location.members;
    this.column = location.path.at(-1) as string;
    this.refusal = `Prisma has no exact form of this test for ${type.written} on ${statement.provider}. Use toSql.`;
  }

  test(test: FieldTest): Written<Query> | undefined {
    const { type } = this;
    if (type.name === 'Json') return undefined;
    if (test.test === 'isNotNull') return this.isPresent();
    if (test.test === 'isNull') {
      const present = this.isPresent();
      return present !== true && not(present);
    }
    if (type.isList || !type.isExact || !this.takes(test)) return undefined;
    if ('text' in test) return this.search(test);
    return writeTests({ join }, forAnyDatePrecision(test), this.compare.bind(this));
  }

  /** A column that ignores case or padding still finds the texts that are equal. */
  wider(test: FieldTest): Written<Query> | undefined {
    if (this.type.isList || this.type.name !== 'String' || !this.takes(test)) return undefined;
    if ('text' in test) return test.isNegated || this.type.isUuid ? undefined : this.like(test);
    return test.test === 'eq' || test.test === 'in' ? this.compare(test) : undefined;
  }

  someItem(test: FieldTest): Written<Query> | undefined {
    // Prisma's lists hold no nulls.
    if (test.test === 'isNull') return false;
    const isSought = test.test === 'eq' || test.test === 'in';
    if (!isSought || !this.type.isExact || !this.takes(test)) return undefined;
    return this.onList({ hasSome: this.counted(this.held(test)) });
  }

  someMember(where: Query | true): Query | undefined {
    if (!this.type.isList) return undefined;
    if (this.type.name === 'relation') return this.on({ some: where === true ? {} : where });
    return where === true ? this.onList({ isEmpty: false }) : undefined;
  }

  private takes(test: FieldTest): boolean {
    return operandType('text' in test ? test.text : operandsOf(test)[0]) === this.type.operand;
  }

  /** The operands that the column can hold. Prisma would round a fraction, and lower a UUID's case. */
  private held(test: FieldTest): readonly Operand[] {
    const values = operandsOf(test);
    if (this.type.isUuid) return values.filter((value) => idTypeOfText(value) === 'UUID');
    return this.type.name === 'Int' ? values.filter(Number.isInteger) : values;
  }

  private compare(test: FieldTest): Written<Query> {
    const isWanted = test.test === 'eq' || test.test === 'in';
    if (!isWanted && test.test !== 'ne' && test.test !== 'nin') {
      const round = test.test === 'lt' || test.test === 'gte' ? Math.ceil : Math.floor;
      const [limit] = this.counted(operandsOf(test));
      return this.on({ [test.test]: this.type.name === 'Int' ? round(limit as number) : limit });
    }
    const values = this.counted(this.held(test));
    if (values.length === 0) return !isWanted && this.isPresent();
    // Prisma has no `in` for booleans.
    if (values.length > 2) return this.on({ [isWanted ? 'in' : 'notIn']: values });
    const each = values.map((value) => this.on({ [isWanted ? 'equals' : 'not']: value }));
    return joinWritten({ join }, isWanted ? 'or' : 'and', each);
  }

  private search(test: Search): Query | undefined {
    if (this.type.name !== 'String' || this.type.isUuid) return undefined;
    if (this.statement.provider !== 'sqlite') return this.like(test);
    // SQLite's LIKE ignores case. But texts with one prefix are a range, up to the next prefix.
    const [, start, last] = /^(.*)([^\ud7ff\u{10ffff}])$/su.exec(test.text) ?? [];
    if (test.test !== 'startsWith' || last === undefined) return undefined;
    const next = `${start}${String.fromCodePoint((last.codePointAt(0) as number) + 1)}`;
    const [gte, lt] = this.counted([test.text, next]);
    if (!test.isNegated) return this.on({ gte, lt });
    return join('or', [this.on({ lt: gte }), this.on({ gte: lt })]);
  }

  /** Prisma puts the text into a LIKE pattern as it is. SQLite's has no escape. */
  private like({ test, text, isNegated }: Search): Query {
    const pattern = this.statement.provider === 'sqlite' ? text : text.replace(/[\\%_]/g, '\\$&');
    const found = { [test === 'includes' ? 'contains' : test]: this.counted([pattern])[0] };
    return this.on(isNegated ? { not: found } : found);
  }

  /**
   * Prisma never gives a null list, and rejects a null test on a required field. Such a field is
   * absent only if a relation on the way to it is.
   */
  private isPresent(): Query | true {
    const { path } = this.location;
    if (this.type.isOptional) return onModelOf(path, not({ [this.column]: null }));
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

  private counted(values: readonly Operand[]): readonly Operand[] {
    const most = MAX_VALUES[this.statement.provider];
    this.statement.values += values.length;
    if (this.statement.values <= most) return values;
    const fix = 'Prisma cannot take that many. Narrow by a relation with $some, or use toSql.';
    throw new ConfigurationError('toPrisma condition', `more than ${most} values`, fix);
  }
}

/**
 * The condition as a Prisma `where`. Give your own filter as `and`: the result cannot be spread.
 *
 * @example
 * ```ts
 * import { conditionOf, toPrisma } from 'stream-authz/query';
 *
 * const where = toPrisma(await conditionOf(canRead), {
 *   provider: 'postgresql',
 *   fields: { owner: 'String' },
 *   and: { archived: false },
 * });
 * ```
 */
export function toPrisma<const And extends object = object>(
  condition: Condition,
  options: PrismaOptions<And>,
): Writable<And> & Record<string, unknown> {
  const name = 'toPrisma';
  const { provider: named, fields: types } = Object(options) as typeof options;
  const provider = choice('toPrisma provider', named, ['postgresql', 'mysql', 'sqlite']);
  const fix = "Give the type of each tested field: fields: { owner: 'String?', tags: 'String[]' }.";
  if (!isRecord(types)) throwConfigError('toPrisma fields', types, fix);
  knownOptions(name, options, ['provider', 'fields', 'and', 'columns', 'key']);
  const statement = { provider, values: 0 };
  const fields = fieldsByName<Query>(name, options.columns, /^(?:AND|OR|NOT)$/, (location) => {
    const type = columnOf(types, location.name);
    if (type === undefined) return undefined;
    return new PrismaField(location, readFieldType(type, provider), statement);
  });
  // `is` cannot go through a relation to many rows. The walk then asks for that relation.
  const goesThroughList = (field: string): boolean =>
    Object.keys(types).some((list) => field.startsWith(`${list}.`) && types[list] === 'relation[]');
  const written = translate<Query>(condition, {
    name,
    fields: (field) => (goesThroughList(field) ? undefined : fields(field)),
    toAddField: fix,
    join,
    not,
    native: nativeObject.bind(undefined, name),
  });
  // Prisma ignores `{}` and `{ OR: [] }` inside a group, so write true and false as tests of the key.
  const key = text('toPrisma key', options.key ?? 'id').split('.');
  const where =
    typeof written === 'boolean'
      ? onModelOf(key, { [key.at(-1) as string]: written ? { notIn: [] } : { in: [] } })
      : written;
  // The caller's keys stay at the top, where `findUnique` and `update` look for a unique one.
  const { AND = [], NOT = [], ...own } = callersFilter(name, options.and);
  // Prisma gives extensions a copy, in which they can replace `AND`. So `NOT` holds the condition too.
  const filter = { ...own, AND: [where, AND].flat(), NOT: [not(where), NOT].flat() };
  return unspreadable(name, filter) as never;
}

/** A literal's type with its exact values, as an enum needs, and lists that Prisma accepts. */
type Writable<T> = T extends Date ? T : { -readonly [Key in keyof T]: Writable<T[Key]> };
