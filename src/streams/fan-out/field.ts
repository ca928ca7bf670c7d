import { isSet } from '../../foundation/built-ins.js';
import { isObject } from '../../foundation/type-checks.js';
import {
  comparable,
  isBsonId,
  operandType,
  type Operand,
} from '../../rules/conditions/operands.js';

/** A step into each member of a list. No property has this name, since a dot separates names. */
export const EACH_MEMBER = '.each member';
/** The same, where a single value counts as a list of one. */
export const EACH_MEMBER_OR_ITSELF = '.each member or itself';
/** The type of a string that may also be given as an ObjectId or a UUID. */
export const TEXT = 'text';

/** A place in an event that some condition tests. */
export interface Field {
  readonly steps: readonly string[];
  /** What the values there must be. Undefined if any will do. */
  readonly type: string | undefined;
}

function fits(value: unknown, type: string): value is Operand {
  return type === TEXT ? typeof value === 'string' || isBsonId(value) : operandType(value) === type;
}

/**
 * Adds an event's values at a field to `found`, in the form in which equal values are `===`.
 * Returns false if the event lacks the field, or has something of another type there.
 */
export function readField(value: unknown, field: Field, found: Set<unknown>, depth = 0): boolean {
  if (value === null) return true;
  const step = field.steps[depth];
  if (step === undefined) {
    if (field.type === undefined) return value !== undefined;
    if (!fits(value, field.type)) return false;
    found.add(comparable(value));
    return true;
  }
  const isList = Array.isArray(value) || isSet(value);
  if (step !== EACH_MEMBER && step !== EACH_MEMBER_OR_ITSELF) {
    const isParent = isObject(value) && !isList;
    return isParent && readField(Reflect.get(value, step), field, found, depth + 1);
  }
  if (!isList) return step === EACH_MEMBER_OR_ITSELF && readField(value, field, found, depth + 1);
  for (const member of value as Iterable<unknown>)
    if (!readField(member, field, found, depth + 1)) return false;
  return true;
}
