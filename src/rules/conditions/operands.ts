// The values that a field can be compared with.
import { isDate } from '../../foundation/built-ins.js';

/** An ObjectId or a UUID of the `bson` package, which the MongoDB driver and Mongoose use. */
export interface BsonId {
  readonly _bsontype: string;
  toHexString(): string;
}

/** A value that a field is compared with. */
export type Operand = string | number | bigint | boolean | Date | BsonId;

/** Which kind of id the value is, if it is one. Data from JSON has no method, so it never is. */
export function idType(value: unknown): 'ObjectId' | 'UUID' | undefined {
  if (typeof (value as Partial<BsonId> | null | undefined)?.toHexString !== 'function')
    return undefined;
  const { _bsontype } = value as BsonId;
  // Before version 5, `bson` wrote "ObjectID". Of its binary values, only a UUID has the method.
  if (_bsontype === 'ObjectId' || _bsontype === 'ObjectID') return 'ObjectId';
  return _bsontype === 'Binary' ? 'UUID' : undefined;
}

/** Whether the value is an ObjectId or a UUID. */
export function isBsonId(value: unknown): value is BsonId {
  return idType(value) !== undefined;
}

/** Which kind of id gives exactly this text from its `toHexString`, if any does. */
export function idTypeOfText(value: unknown): 'ObjectId' | 'UUID' | undefined {
  if (typeof value !== 'string') return undefined;
  if (/^[\da-f]{24}$/.test(value)) return 'ObjectId';
  return /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/.test(value) ? 'UUID' : undefined;
}

/** The number that is written as exactly this text: 7 for '7', and undefined for '07'. */
export function integerOfText(value: unknown): number | bigint | undefined {
  if (typeof value !== 'string' || !/^(?:0|-?[1-9]\d{0,17})$/.test(value)) return undefined;
  return Number.isSafeInteger(Number(value)) ? Number(value) : BigInt(value);
}

/** An operand's type, or undefined if the value is none. Only operands of one type are compared. */
export function operandType(value: unknown): string | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? 'number' : undefined;
  if (typeof value === 'string' || typeof value === 'bigint' || typeof value === 'boolean')
    return typeof value;
  if (isDate(value)) return Number.isNaN(value.getTime()) ? undefined : 'date';
  return idType(value);
}

/** The form in which equal operands are `===`. */
export type Comparable = string | number | bigint | boolean | null;

/** An operand in that form. */
export function comparable(value: Operand | null): Comparable {
  if (typeof value !== 'object' || value === null) return value;
  return isDate(value) ? value.getTime() : value.toHexString();
}

/** Whether the value is a number with digits after the point. */
export function isFraction(value: unknown): value is number {
  return typeof value === 'number' && !Number.isInteger(value);
}

/**
 * Whether every database orders such values in the same way. Strings are excluded: their order
 * depends on the collation.
 */
export function isOrdered(value: unknown): value is number | bigint | Date | BsonId {
  return ['number', 'bigint', 'date', 'ObjectId'].includes(operandType(value) ?? '');
}

/** Whether the values are operands of one type, apart from nulls. */
export function areOperandsOfOneType(
  values: readonly unknown[],
): values is readonly (Operand | null)[] {
  const type = operandType(values.find((value) => value !== null));
  return values.every(
    (value) => value === null || (type !== undefined && operandType(value) === type),
  );
}
