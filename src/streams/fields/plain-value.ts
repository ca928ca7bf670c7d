import { types } from 'node:util';
import { isDate, isSet } from '../../foundation/built-ins.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { hasMethod, isObject, isPlainObject } from '../../foundation/type-checks.js';
import { typeOf } from '../../foundation/validate.js';
import { MAX_DEPTH, type Field } from './shape.js';

/** MongoDB's ids, numbers and bytes. Its `DBRef` and `Code` hold records. */
const BSON_SCALAR = /^(ObjectId|Binary|UUID|Decimal128|Long|Int32|Double|Timestamp)$/i;

/** Whether an object is one value, with no fields to pick: a Date, bytes, an id or a decimal. */
export function isScalarObject(value: object): boolean {
  if (isPlainObject(value)) return false;
  if (isDate(value) || ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)) return true;
  if ('_bsontype' in value) return BSON_SCALAR.test(String(value._bsontype));
  return hasMethod(value, 'toFixed') || hasMethod(value, 'toHexString');
}

/** Throws if a field's lists hold lists too deeply, as one that holds itself does. */
export function requireShallow({ option }: Field, depth: number): void {
  if (depth < MAX_DEPTH) return;
  const received = `lists nested more than ${MAX_DEPTH} deep`;
  throw new ConfigurationError(option, received, 'To show it as it is, write whole().');
}

/**
 * What `true` or a rule shows of a value. Throws unless it is plain. A list is copied, and a Buffer
 * gets a new view, since an ORM's own carry a reference to the whole record.
 */
export function plainValue(value: unknown, field: Field, depth = 0): unknown {
  if (!isObject(value) || isDate(value)) return value;
  if (Array.isArray(value) || isSet(value)) {
    requireShallow(field, depth);
    const copy: unknown[] = [];
    for (const member of value) copy.push(plainValue(member, field, depth + 1));
    return Array.isArray(value) ? copy : new Set(copy);
  }
  if (Buffer.isBuffer(value)) return Buffer.from(value.buffer, value.byteOffset, value.length);
  if (isScalarObject(value)) return value;
  throw new ConfigurationError(
    field.option,
    `${depth > 0 ? 'a list with ' : ''}${typeOf(value)}, but true or a rule shows only a plain value`,
    'Name its fields, as in related({ id: true }), or show all of it with whole() or whole(rule).',
  );
}
