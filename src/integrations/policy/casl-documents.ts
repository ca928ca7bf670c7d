// What a query loaded can differ from what is stored: it leaves fields out, and `populate` puts a
// record, or null, in the place of an id. A `cannot` on such a field would not match, and so grant.
import { ConfigurationError } from '../../index.js';
import { hasMethod, isRecord } from '../../internals.js';

/** The part of a Mongoose document that is used. */
interface Document {
  readonly schema: { pathType(path: string): string };
  get(path: string): unknown;
  isModified(path: string): boolean;
  isSelected(path: string): boolean;
  populated(path: string): unknown;
}

/** Whether this is a Mongoose document. A group of nested fields has a document's methods too. */
export const isDocument = (value: unknown): value is Document =>
  isRecord(value) && '$__' in value && hasMethod(value, 'isSelected') && !value.$__isNested;

/** Whether this is a record with an id. In Mongoose, an ObjectId has an `_id` too. */
export const hasId = (value: unknown): value is { _id: unknown } =>
  isRecord(value) && value._id !== undefined && !('_bsontype' in value);

/** Throws the error for a field that a rule cannot test as it was loaded. */
export function throwWronglyLoaded(got: string, fix: string): never {
  throw new ConfigurationError('casl element', got, fix);
}

/** The id or ids in a populated field, even if no record was found. Undefined for any other field. */
export function storedIds(holder: unknown, path: string): unknown {
  const ids = isDocument(holder) && holder.populated(path);
  if (!ids || holder.schema.pathType(path) === 'virtual') return undefined;
  if (!holder.isModified(path)) return ids;
  const idOf = (each: unknown): unknown => (hasId(each) ? each._id : each);
  const now = holder.get(path);
  return Array.isArray(now) ? Array.from(now, idOf) : idOf(now);
}

/** Throws if a document's query left out this field, or populated it although its ids are needed. */
export function requireLoaded(holder: Document, keys: readonly string[], needsIds: boolean): void {
  const path = keys.filter((key) => !/^\d+$/.test(key)).join('.');
  if (!holder.isSelected(path) && ['real', 'nested'].includes(holder.schema.pathType(path)))
    throwWronglyLoaded(`no "${path}", which a rule tests`, `Select "${path}" in the query.`);
  if (needsIds && storedIds(holder, path) !== undefined)
    throwWronglyLoaded(`a populated "${path}"`, 'Populate it after the check.');
}
