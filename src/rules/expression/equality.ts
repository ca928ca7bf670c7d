import { isDate } from '../../foundation/built-ins.js';
import { isNullish, requireBoolean } from './operators.js';
import type { Frame } from './stages.js';

/**
 * Returns false, and marks the result as in doubt, so that `not` or `!=` cannot turn that false
 * into a grant.
 */
export function incomparable(frame: Frame): false {
  frame.doubt = true;
  return false;
}

/**
 * Whether two objects have the same class. The same BSON type counts too, because each MongoDB
 * driver may load its own copy of `bson`.
 */
export function haveSameClass(left: object, right: object): boolean {
  if (Object.getPrototypeOf(left) === Object.getPrototypeOf(right)) return true;
  return '_bsontype' in left && '_bsontype' in right && left._bsontype === right._bsontype;
}

/**
 * Equality with no coercion. Values that cannot be compared, such as `1` and `'1'`, put the result
 * in doubt.
 */
export function equal(left: unknown, right: unknown, frame: Frame): boolean {
  if (isNullish(left) || isNullish(right)) {
    return isNullish(left) && isNullish(right) && incomparable(frame);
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
  // Use the object's `equals`, as Java does. Otherwise two ObjectId instances with the same value
  // would differ.
  const { equals } = left as { equals?: unknown };
  if (typeof equals !== 'function') return incomparable(frame);
  if (requireBoolean(Reflect.apply(equals, left, [right]))) return true;
  return !haveSameClass(left, right) && incomparable(frame);
}

/**
 * Whether an item equals `wanted`. A match is certain, even if other items could not be compared.
 */
export function includes(items: readonly unknown[], wanted: unknown, frame: Frame): boolean {
  const { doubt } = frame;
  const found = items.some((item) => equal(item, wanted, frame));
  if (found) frame.doubt = doubt;
  return found;
}

/**
 * Whether a Map has the key. A miss is in doubt if the key is null, an object, or of another type
 * than the Map's first key.
 */
export function hasKey(map: Map<unknown, unknown>, key: unknown, frame: Frame): boolean {
  if (!isNullish(key) && map.has(key)) return true;
  const alike = typeof key === typeof map.keys().next().value && typeof key !== 'object';
  return map.size > 0 && (isNullish(key) || !alike) && incomparable(frame);
}
