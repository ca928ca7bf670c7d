import { isDate } from '../../foundation/built-ins.js';
import { isNothing, requireBoolean } from './operators.js';
import type { Frame } from './steps.js';

/** Says no, and notes that the values could not be compared: a negation must not make a grant of that. */
export function incomparable(frame: Frame): false {
  frame.doubt = true;
  return false;
}

/** Whether two objects are of one class, or declare one BSON type: drivers load their own copy of `bson`. */
export function isOfOneKind(left: object, right: object): boolean {
  if (Object.getPrototypeOf(left) === Object.getPrototypeOf(right)) return true;
  return '_bsontype' in left && '_bsontype' in right && left._bsontype === right._bsontype;
}

/** Equality with no coercion. */
export function equal(left: unknown, right: unknown, frame: Frame): boolean {
  if (isNothing(left) || isNothing(right)) {
    return isNothing(left) && isNothing(right) && incomparable(frame);
  }
  if (left === right) return true;
  if (typeof left !== typeof right) return incomparable(frame);
  if (typeof left !== 'object') {
    return (Number.isNaN(left) || Number.isNaN(right)) && incomparable(frame);
  }
  if (isDate(left) && isDate(right)) {
    return equal(left.getTime(), right.getTime(), frame);
  }
  if (Array.isArray(left) && Array.isArray(right)) {
    if (left.length !== right.length) return false;
    return [...left.entries()].every(([index, item]) => equal(item, right[index], frame));
  }
  // As in Java. Without it, two copies of one id would differ.
  const { equals } = left as { equals?: unknown };
  if (typeof equals !== 'function') return incomparable(frame);
  if (requireBoolean(Reflect.apply(equals, left, [right]))) return true;
  return !isOfOneKind(left, right) && incomparable(frame);
}

/** Whether one of the items equals `wanted`. A match makes up for items that could not be compared. */
export function includes(items: readonly unknown[], wanted: unknown, frame: Frame): boolean {
  const { doubt } = frame;
  const found = items.some((item) => equal(item, wanted, frame));
  if (found) frame.doubt = doubt;
  return found;
}

/** Whether a Map has the key. Its first key stands for the type of them all. */
export function hasKey(map: Map<unknown, unknown>, key: unknown, frame: Frame): boolean {
  if (!isNothing(key) && map.has(key)) return true;
  const alike = typeof key === typeof map.keys().next().value && typeof key !== 'object';
  return map.size > 0 && (isNothing(key) || !alike) && incomparable(frame);
}
