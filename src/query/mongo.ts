import { callable, isRecord, knownOptions, throwConfigError } from '../foundation/validate.js';
import {
  idTypeOfText,
  integerOfText,
  isBsonId,
  type Operand,
} from '../rules/conditions/operands.js';
import type { FieldTest } from '../rules/conditions/tree.js';
import type { Condition } from './condition.js';
import { fieldsByName, nativeObject, type Location, type Query } from './objects.js';
import { translate, type Columns, type Field } from './target.js';

/** The classes of ids, as `mongodb` and `bson` export them, and Mongoose has them in `Types`. */
type IdClasses = Record<'ObjectId' | 'UUID', new (text: string) => unknown>;

/** The options of `toMongo`. */
interface MongoOptions {
  /** Default: each field keeps its name. */
  columns?: Columns<string>;
  /**
   * CASL and Cerbos take an id's text for the id. With the driver's classes, the filter can look
   * for both in an index.
   */
  bson?: IdClasses;
}

function patternOf({ test, text }: Extract<FieldTest, { text: string }>): RegExp {
  const literal = text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  // To MongoDB, `$` also matches before a line break at the end.
  const end = test === 'endsWith' ? '$(?!\\n)' : '';
  return new RegExp(`${test === 'startsWith' ? '^' : ''}${literal}${end}`);
}

/**
 * Matches an ObjectId by its text, with no class to make one from. Only `$expr` can convert, and it
 * uses no index.
 */
function objectIdAmong(path: readonly string[], texts: string[]): Query {
  const name = path.join('.');
  const asList = (value: string): Query => ({ $cond: [{ $isArray: [value] }, value, [value]] });
  // A path through lists gives lists inside lists.
  const found = path.slice(1).reduce<Query>(
    (input) => ({
      $reduce: { input, initialValue: [], in: { $concatArrays: ['$$value', asList('$$this')] } },
    }),
    asList(`$${name}`),
  );
  const wanted = texts.map((text) => ({ $toObjectId: text }));
  const sorted = texts.toSorted();
  return {
    $and: [
      { [name]: { $type: 'objectId' } },
      // These exclude no ObjectId. But where the texts are cast to ObjectIds, as Mongoose does, the
      // plain test beside this one finds the rows, and these keep this one to a range of the index.
      { [name]: { $not: { $lt: sorted[0] } } },
      { [name]: { $not: { $gt: sorted.at(-1) } } },
      { $expr: { $ne: [{ $setIntersection: [found, wanted] }, []] } },
    ],
  };
}

class MongoField implements Field<Query> {
  readonly holds = undefined;
  readonly members;
  private readonly name: string;

  constructor(
    private readonly location: Location<Query>,
    private readonly bson: IdClasses | undefined,
  ) {
    this.members = location.members;
    this.name = location.path.join('.');
  }

  isList(): Query {
    return { [this.name]: { $type: 'array' } };
  }

  test(test: FieldTest): Query | undefined {
    const { name } = this;
    // MongoDB's negations match a null field. A `FieldTest` must not, so exclude null too.
    const unless = (found: Query | undefined): Query | undefined =>
      found && { $nor: [found, { [name]: { $eq: null } }] };
    if ('text' in test) {
      const found = { [name]: { $regex: patternOf(test) } };
      return test.isNegated ? unless(found) : found;
    }
    if ('values' in test || 'value' in test) {
      const values = 'values' in test ? test.values : [test.value];
      if (test.test === 'eq' || test.test === 'in') return this.among(values, test);
      if (test.test === 'ne' || test.test === 'nin') return unless(this.among(values, test));
      return { [name]: { [`$${test.test}`]: values[0] } };
    }
    if (!test.ofList) return { [name]: { [test.test === 'isNull' ? '$eq' : '$ne']: null } };
    // `$eq: null` also matches a list that holds a null.
    const isPresent = [this.isList(), { [name]: { $ne: null } }];
    return test.test === 'isNull' ? { $nor: isPresent } : { $or: isPresent };
  }

  someItem(test: FieldTest): Query | undefined {
    const inItem = (operators: Query): Query => ({ [this.name]: { $elemMatch: operators } });
    if (test.test === 'isNotNull') return inItem({ $ne: null });
    if ('text' in test && test.isNegated) return inItem({ $ne: null, $not: patternOf(test) });
    // MongoDB's other operators look into a list by themselves.
    if (test.test !== 'ne' && test.test !== 'nin') return this.test(test);
    const values = 'values' in test ? test.values : [test.value];
    const { wanted, missingIds } = this.formsOf(values, test);
    return missingIds.length > 0 ? undefined : inItem({ $nin: [...wanted, null] });
  }

  someMember(where: Query | true): Query {
    if (where === true) return { [`${this.name}.0`]: { $exists: true } };
    return { [this.name]: { $elemMatch: where } };
  }

  private among(values: readonly Operand[], test: FieldTest): Query | undefined {
    const { wanted, missingIds } = this.formsOf(values, test);
    const plain = { [this.name]: wanted.length === 1 ? { $eq: wanted[0] } : { $in: wanted } };
    if (missingIds.length === 0) return plain;
    // `$expr` is not allowed inside `$elemMatch`.
    if (this.location.isInList) return undefined;
    return { $or: [plain, objectIdAmong(this.location.path, missingIds)] };
  }

  /** Every stored value that the rule takes for one of these, and the ObjectIds that cannot be made. */
  private formsOf(
    values: readonly Operand[],
    { comparedAs }: FieldTest,
  ): { wanted: unknown[]; missingIds: string[] } {
    const [wanted, missingIds]: [unknown[], string[]] = [[...values], []];
    for (const value of comparedAs ? values : []) {
      const type = idTypeOfText(value);
      const integer = comparedAs === 'text' ? integerOfText(value) : undefined;
      if (integer !== undefined) wanted.push(integer);
      else if (isBsonId(value)) wanted.push(value.toHexString());
      else if (type && this.bson) wanted.push(new this.bson[type](value as string));
      else if (type === 'ObjectId') missingIds.push(value as string);
    }
    return { wanted, missingIds };
  }
}

/**
 * The condition as a MongoDB filter, under the keys `$and` and `$nor`. With no `columns`, each
 * field keeps its name.
 *
 * @example
 * ```ts
 * import { conditionOf, toMongo } from 'stream-authz/query';
 *
 * const filter = { ...toMongo(await conditionOf(canRead)), archived: false };
 * ```
 */
export function toMongo(condition: Condition, options: MongoOptions = {}): Record<string, unknown> {
  knownOptions('toMongo', options, ['columns', 'bson']);
  const { columns, bson } = options;
  if (bson !== undefined) {
    if (!isRecord(bson)) throwConfigError('toMongo bson', bson, 'Pass { ObjectId, UUID }.');
    callable('toMongo bson.ObjectId', bson.ObjectId);
    callable('toMongo bson.UUID', bson.UUID);
  }
  const written = translate<Query>(condition, {
    name: 'toMongo',
    fields: fieldsByName('toMongo', columns, /^\$/, (location) => new MongoField(location, bson)),
    join: (kind, parts) => ({ [`$${kind}`]: parts }),
    not: (part) => ({ $nor: [part] }),
    native: nativeObject.bind(undefined, 'toMongo'),
  });
  if (written === true) return {};
  const filter = written || { _id: { $in: [] } };
  return { $and: [filter], $nor: [{ $nor: [filter] }] };
}
