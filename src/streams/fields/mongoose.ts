// Safety net. Recognizes Mongoose's values by their private properties, such as `$__`.
// It catches: a subdocument, array, map or buffer that is shown whole and points back to its
// document, and an ObjectId under a nested shape.
// It misses: such a value inside a plain object, one that is added to a long array which the
// running stream has already shown, and the values of other libraries.
// The sound form is a nested shape, or `lean()`.
import { hasMethod, invoke } from '../../foundation/type-checks.js';
import { LARGE_SEARCH_READS } from '../each/search.js';

/**
 * For each stream, the large arrays in which no Mongoose value was found. Many rows may share such
 * an array, which is then searched only once.
 */
const plainArrays = new WeakMap<object, WeakSet<object>>();

/** Whether the value is an ObjectId or the like, which has no fields to pick. */
export function isBsonValue(value: object): boolean {
  return '_bsontype' in value;
}

/** Whether the value is a Mongoose Map, which is stored and serialized as a plain object. */
export function isMongooseMap(value: object): boolean {
  return '$isMongooseMap' in value;
}

/**
 * A granted value without its reference to its Mongoose document. Subdocuments, arrays, maps and
 * buffers refer to the whole document, where a logger or a binary serializer would find the denied
 * fields.
 */
export function withoutDocumentReference(value: unknown, stream: object): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return detachedArray(value, stream);
  if ('isMongooseBuffer' in value) return Buffer.from(value as unknown as Uint8Array);
  if (isMongooseMap(value)) {
    const entries = [...(value as unknown as Map<string, unknown>)];
    // Return a plain object, since `JSON.stringify` writes a Map as `{}`.
    return Object.fromEntries(
      entries.map(([key, member]) => [key, withoutDocumentReference(member, stream)]),
    );
  }
  // Use `toJSON` and not `toObject`, since schemas usually remove their secret fields in `toJSON`.
  return '$__' in value && hasMethod(value, 'toJSON') ? invoke(value, 'toJSON') : value;
}

function detachedArray(array: unknown[], stream: object): unknown[] {
  if (plainArrays.get(stream)?.has(array)) return array;
  const members = Array.from(array, (member) => withoutDocumentReference(member, stream));
  const isPlain =
    Reflect.get(array, 'isMongooseArray') !== true &&
    members.every((member, index) => Object.is(member, array[index]));
  if (!isPlain) return members;
  if (members.length > LARGE_SEARCH_READS || members.some(Array.isArray)) {
    plainArrays.set(stream, (plainArrays.get(stream) ?? new WeakSet()).add(array));
  }
  return array;
}
