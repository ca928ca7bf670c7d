import { ConfigurationError } from '../foundation/errors.js';
import { callable, flag, knownOptions, optional } from '../foundation/validate.js';
import { idTypeOfText, isBsonId, operandType } from '../rules/conditions/operands.js';
import { operandsOf, type FieldTest, type Need, type Search } from '../rules/conditions/tree.js';
import type { Condition } from './condition.js';
import {
  fixForOperand,
  replacingNothing,
  requireModel,
  schemaField,
  type IdClasses,
  type MongooseModel,
  type SchemaField,
} from './mongoose.js';
import {
  callersFilter,
  fieldsByName,
  nativeObject,
  unspreadable,
  type Location,
  type Query,
} from './objects.js';
import { translate, type Columns, type Field } from './target.js';

/** The options of `toMongo`. */
interface MongoOptions {
  /** Your own filter, which must match too. */
  and?: object;
  /** Default: each field keeps its name. */
  columns?: Columns<string>;
  /** The Mongoose model that will run the filter. Mongoose refuses a filter made without it. */
  model?: MongooseModel;
  /** With `model`: the rule judges documents as they are stored, with no defaults or getters. */
  lean?: boolean;
  /** The driver's classes. CASL and Cerbos take an id's text for the id, so both are looked for. */
  bson?: IdClasses;
}

const BSON_TYPES: Partial<Record<string, string[]>> = {
  number: ['int', 'long', 'double'],
  bigint: ['long'],
  boolean: ['bool'],
  ObjectId: ['objectId'],
  UUID: ['binData'],
  record: ['object'],
  list: ['array'],
};
const orNull = (type: string): Query => ({ $type: [...(BSON_TYPES[type] ?? [type]), 'null'] });

const join = (kind: 'and' | 'or', parts: Query[]): Query =>
  parts.length === 1 ? (parts[0] as Query) : { [`$${kind}`]: parts };
const not = (part: Query): Query => ({ $nor: [part] });

const literal = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
/** To MongoDB, `$` also matches before a line break at the end. */
const END = '$(?!\\n)';

function patternOf({ test, text }: Search): RegExp {
  const [start, end] = [test === 'startsWith' ? '^' : '', test === 'endsWith' ? END : ''];
  return new RegExp(start + literal(text) + end);
}

/** The values, with patterns in place of texts. No collation or setter applies to a pattern. */
function withPatterns(values: readonly unknown[]): unknown[] {
  const texts = values.filter((value) => typeof value === 'string').map(literal);
  const exact: unknown[] = values.filter((value) => typeof value !== 'string');
  // MongoDB limits both the number of patterns and their length.
  const size = texts.length > 100 ? 50 : 1;
  for (let from = 0; from < texts.length; from += size) {
    const some = texts.slice(from, from + size).join('|');
    exact.push(new RegExp(size === 1 ? `^${some}${END}` : `^(?:${some})${END}`));
  }
  return exact;
}

class MongoField implements Field<Query> {
  readonly holds = undefined;
  readonly members;
  readonly refusal;
  private readonly schema: SchemaField;

  constructor(
    private readonly location: Location<Query>,
    private readonly options: MongoOptions,
  ) {
    const { model, lean = false } = options;
    this.members = location.members;
    this.schema = model ? schemaField(model, location.wholePath, lean) : {};
    this.refusal = this.schema.refusal ?? (model && fixForOperand(this.schema));
  }

  isList(): Query {
    const isStored = this.is({ $type: 'array' });
    if (this.schema.whenMissing !== 'empty list') return isStored;
    return join('or', [isStored, this.is({ $exists: false })]);
  }

  test(test: FieldTest): Query | undefined {
    return this.schema.refusal ? undefined : this.asStored(test);
  }

  wider(test: FieldTest): Query | undefined {
    const stored = this.schema.whenMissing === 'default' ? this.asStored(test) : undefined;
    return stored && join('or', [stored, this.is({ $exists: false })]);
  }

  someItem(test: FieldTest): Query | undefined {
    if (this.schema.refusal) return undefined;
    if (test.test === 'isNull') return this.equalsNull();
    const isNotNull = { $not: { $type: 'null' } };
    if (test.test === 'isNotNull') return this.is({ $elemMatch: isNotNull });
    if ('text' in test && test.isNegated)
      return this.is({ $elemMatch: { $type: 'string', $not: patternOf(test) } });
    // MongoDB's other operators look into a list by themselves.
    if (test.test !== 'ne' && test.test !== 'nin') return this.test(test);
    const values = this.formsOf(test);
    return values && this.is({ $elemMatch: { $nin: withPatterns(values), ...isNotNull } });
  }

  someMember(where: Query | true): Query | undefined {
    if (this.schema.refusal) return undefined;
    if (where !== true) return this.is({ $elemMatch: where });
    return this.is({ $exists: true }, [...this.location.path, '0']);
  }

  fits({ type, item, mayBeMissing, isSingle }: Need): Query {
    const { path } = this.location;
    const parents = path.slice(1).map((_, index) => path.slice(0, index + 1));
    const isAbsent =
      mayBeMissing || this.schema.whenMissing
        ? [this.is({ $exists: false })]
        : parents.map((parent) => this.is({ $type: 'null' }, parent));
    // A test of a list would look at its members, where a `where` fails. Only an index may follow one.
    const misfits = parents
      .filter(({ length }) => !/^\d+$/.test(path[length] as string))
      .map((parent) => this.is({ $type: 'array' }, parent));
    if (item) misfits.push(this.is({ $elemMatch: { $not: orNull(item) } }));
    else if (isSingle ?? (type && type !== 'list')) misfits.push(this.is({ $type: 'array' }));
    const isThere = this.is(type ? orNull(type) : { $exists: true });
    return join('and', [join('or', [isThere, ...isAbsent]), ...misfits.map(not)]);
  }

  /** Mongoose's `sanitizeFilter` would rewrite operators that are not marked as trusted. */
  private is(operators: Query, path = this.location.path): Query {
    return { [path.join('.')]: this.options.model?.base.trusted(operators) ?? operators };
  }

  /** A setter would be called on the null of `$eq` too. */
  private equalsNull(): Query {
    if (!this.schema.hasSetter) return this.is({ $eq: null });
    return join('or', [this.is({ $type: 'null' }), this.is({ $exists: false })]);
  }

  private asStored(test: FieldTest): Query | undefined {
    const { type, hasSetter } = this.schema;
    // `$eq: null` also matches a list that holds a null.
    const isNull = (): Query => join('and', [this.equalsNull(), not(this.isList())]);
    if (test.test === 'isNull') return isNull();
    if (test.test === 'isNotNull') return not(isNull());
    // MongoDB's negations match a null field. A `FieldTest` must not, so exclude null too.
    const unless = (found: Query): Query => ({ $nor: [found, this.equalsNull()] });
    if ('text' in test) {
      if (type && type !== 'string') return undefined;
      const found = this.is({ $regex: patternOf(test) });
      return test.isNegated ? unless(found) : found;
    }
    const values = this.formsOf(test);
    if (!values) return undefined;
    if (test.test === 'eq' || test.test === 'in') return this.among(values);
    if (test.test === 'ne' || test.test === 'nin') return unless(this.among(values));
    return hasSetter || values.length === 0 ? undefined : this.is({ [`$${test.test}`]: values[0] });
  }

  /** The plain test finds rows in an index, and the patterns make up for a collation. */
  private among(values: readonly unknown[]): Query {
    const plain = this.is(values.length === 1 ? { $eq: values[0] } : { $in: values });
    if (!values.some((value) => typeof value === 'string')) return plain;
    const exact = this.is({ $in: withPatterns(values) });
    return this.schema.hasSetter ? exact : join('and', [plain, exact]);
  }

  /** Every value that the field can hold and that the rule takes for an operand of the test. */
  private formsOf(test: FieldTest): unknown[] | undefined {
    const { type, hasSetter } = this.schema;
    if (hasSetter && type !== 'string') return undefined;
    const forms: unknown[] = [...operandsOf(test)];
    for (const value of test.takesIdText ? operandsOf(test) : []) {
      const idType = idTypeOfText(value);
      if (isBsonId(value)) forms.push(value.toHexString());
      else if (idType) forms.push(new (this.idClasses()[idType])(value as string));
    }
    if (!type) return forms;
    const held = forms.filter((form) => operandType(form) === type);
    return held.length > 0 ? held : undefined;
  }

  private idClasses(): IdClasses {
    const classes = this.options.bson ?? this.options.model?.base.Types;
    if (classes) return classes;
    const problem = `no classes, and a policy that compares "${this.location.name}" with an id's text`;
    const fix = 'Pass bson: { ObjectId, UUID }, from your driver.';
    throw new ConfigurationError('toMongo bson', problem, fix);
  }
}

/** Mongoose reads one of these properties of every filter, and a driver reads neither. */
function refusingMongoose(filter: Query): Query {
  const get = (): never => {
    const fix = 'Its schema can change a filter. Write toMongo(condition, { model }).';
    throw new ConfigurationError('toMongo model', 'none, for a filter that Mongoose runs', fix);
  };
  return Object.defineProperties(filter, { $__: { get }, __t: { get } });
}

/**
 * The condition as a MongoDB filter. Give your own filter as `and`: the result cannot be spread.
 *
 * @example
 * ```ts
 * import { conditionOf, toMongo } from 'stream-authz/query';
 *
 * const filter = toMongo(await conditionOf(canRead), { and: { archived: false } });
 * ```
 */
export function toMongo(condition: Condition, options: MongoOptions = {}): Record<string, unknown> {
  const name = 'toMongo';
  knownOptions(name, options, ['and', 'columns', 'model', 'lean', 'bson']);
  const { columns, bson } = options;
  const model = optional(requireModel, 'toMongo model', options.model);
  optional(flag, 'toMongo lean', options.lean);
  if (bson)
    for (const type of ['ObjectId', 'UUID'] as const) callable(`toMongo bson.${type}`, bson[type]);
  const written = translate<Query>(condition, {
    name,
    fields: fieldsByName(name, columns, /^\$/, (location) => new MongoField(location, options)),
    join,
    not,
    native: nativeObject.bind(undefined, name),
  });
  const checked = model ? (filter: Query) => filter : refusingMongoose;
  const ours = written === true ? {} : written === false ? not({}) : written;
  const own = callersFilter(name, options.and);
  const filter = { $and: [checked({ $and: [ours] }), own] };
  // Mongoose gives hooks a copy, in which they can replace `$and`. So `$nor` holds the condition
  // too, and that of an `and` which is another result.
  const repeated = model && { $nor: replacingNothing([not(ours), own['$nor'] ?? []].flat()) };
  return unspreadable(name, checked({ ...filter, ...repeated }));
}
