// Reads a Mongoose schema, which changes both a filter and the documents that a rule is given.
import { ConfigurationError } from '../foundation/errors.js';
import { throwConfigError } from '../foundation/validate.js';

/** The classes of ids, as `mongodb` and `bson` export them, and Mongoose has them in `Types`. */
export type IdClasses = Record<'ObjectId' | 'UUID', new (text: string) => unknown>;

/** What `toMongo` uses of a Mongoose model. */
export interface MongooseModel {
  readonly schema: { path(name: string): unknown };
  readonly base: { readonly Types: IdClasses; trusted(operators: object): unknown };
}

interface SchemaType {
  readonly instance: string;
  readonly options: { readonly default?: unknown; readonly auto?: boolean };
  readonly selected?: boolean;
  readonly getters: readonly unknown[];
  readonly setters: readonly unknown[];
  getEmbeddedSchemaType(): SchemaType | undefined;
}

/** What a schema does with one field. */
export interface SchemaField {
  /** Why no test of it is exact, and what to write. */
  readonly refusal?: string;
  /** The type that Mongoose converts an operand to. Undefined if it converts none. */
  readonly type?: string | undefined;
  /** Whether a setter would change an operand. */
  readonly hasSetter?: boolean;
  /** What a document that lacks the field is given. */
  readonly whenMissing?: 'null' | 'empty list' | 'default' | undefined;
}

const OPERAND_TYPES: Partial<Record<string, string>> = {
  String: 'string',
  Number: 'number',
  Int32: 'number',
  BigInt: 'bigint',
  Boolean: 'boolean',
  Date: 'date',
};

function whenMissing({ instance, options }: SchemaType): SchemaField['whenMissing'] {
  const given = Object.hasOwn(options, 'default') || instance !== 'Array' ? options.default : [];
  if (given === undefined) return undefined;
  if (given === null) return 'null';
  return Array.isArray(given) && given.length === 0 ? 'empty list' : 'default';
}

/** What to write if a field that has no refusal cannot be compared with an operand. */
export function fixForOperand({ type, hasSetter }: SchemaField): string {
  return !hasSetter && (type === 'ObjectId' || type === 'UUID')
    ? `Pass the ${type} itself, and not its text: new Types.${type}(text).`
    : 'Mongoose would convert the operand. Change its type or the schema, or use the driver.';
}

/**
 * Mongoose would let this list replace a `$nor` that the query has already. Only then does it ask
 * whether the list is an object, and next whether it is a schema.
 */
export function replacingNothing(list: unknown[]): unknown[] {
  const get = (): never => {
    const fix = 'Give the earlier filter as an option: toMongo(condition, { model, and: filter }).';
    throw new ConfigurationError('The result of toMongo', 'added to a query that has a $nor', fix);
  };
  const traps = { [Symbol.toStringTag]: { value: 'Object' }, instanceOfSchema: { get } };
  return Object.defineProperties(list, traps);
}

/** Validates the option `model`. */
export function requireModel(option: string, model: MongooseModel): MongooseModel {
  const { base } = Object(model) as Partial<MongooseModel>;
  return typeof base?.trusted === 'function'
    ? model
    : throwConfigError(option, model, 'Pass a Mongoose model.');
}

/** The field at a path from the document. With `isLean`, the rule sees documents as they are stored. */
export function schemaField(
  { schema }: MongooseModel,
  path: readonly string[],
  isLean: boolean,
): SchemaField {
  const steps = path.map(
    (_, index) => schema.path(path.slice(0, index + 1).join('.')) as SchemaType | undefined,
  );
  const own = steps.at(-1);
  if (!own) return { refusal: "The model's schema has no such path. Add it there." };
  if ([...steps, own.getEmbeddedSchemaType()].some((step) => step?.selected === false))
    return { refusal: 'The schema hides it from the rule. Remove its select: false.' };
  const { instance, getters, setters } = own.getEmbeddedSchemaType() ?? own;
  const type = instance === 'Mixed' ? undefined : (OPERAND_TYPES[instance] ?? instance);
  // Mongoose puts a setter of its own on an `_id` that it makes, which changes no operand.
  const stored = { type, hasSetter: !own.options.auto && setters.length + own.setters.length > 0 };
  if (isLean) return stored;
  const fix = 'Store the field in every document, read with lean(), and pass lean: true.';
  if (getters.length + own.getters.length > 0) return { refusal: `It has a getter. ${fix}` };
  return steps.some((step) => step && whenMissing(step) === 'default')
    ? { ...stored, whenMissing: 'default', refusal: `It has a default. ${fix}` }
    : { ...stored, whenMissing: whenMissing(own) };
}
