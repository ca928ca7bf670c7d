import { types } from 'node:util';
import { isDate, isMap } from '../../foundation/built-ins.js';
import { mustWaitForCall } from '../../core/function-rule.js';
import { isObject } from '../../foundation/type-checks.js';
import { isRecord, typeOf } from '../../foundation/validate.js';
import { sizeOf, BUILT_IN_METHODS } from './collections.js';
import { hasKey, incomparable, haveSameClass } from './equality.js';
import { isNative } from './native-functions.js';
import { isClaims, springMethod, springProperty } from './spring-objects.js';
import { fromUserCode, callUserCode } from './calls.js';
import { after, type Frame } from './stages.js';
import { ExpressionError } from './errors.js';

/** What reading gives when the object has no such property. */
export const MISSING = Symbol('missing');

const FORBIDDEN = /^(?:constructor|prototype|__proto__|__(?:define|lookup)[GS]etter__)$/;

/**
 * Whether a name gives access to constructors or prototypes. An expression can neither read nor
 * call it.
 */
export function isForbidden(name: string): boolean {
  return FORBIDDEN.test(name);
}

const OBJECT_PROTOTYPE = Object.prototype as Record<string, unknown>;

/** A member of the object or of its class. Those of `Object.prototype` count as missing. */
function memberOf(target: unknown, name: string): unknown {
  if (typeof target === 'function') {
    if (name === 'caller' || name === 'arguments') return MISSING;
  } else if (typeof target !== 'object' || target === null) return MISSING;
  const value = (target as Record<string, unknown>)[name];
  if (value === undefined) return name in target ? undefined : MISSING;
  return value === OBJECT_PROTOTYPE[name] && !Object.hasOwn(target, name) ? MISSING : value;
}

/**
 * A method that user code defined. Subclasses of collections are excluded, since a method such as
 * an overridden `push` still changes the collection.
 */
function methodOf(target: unknown, name: string): ((...args: unknown[]) => unknown) | undefined {
  const member = sizeOf(target) === undefined ? memberOf(target, name) : undefined;
  return typeof member === 'function' && !isNative(member) ? (member as () => unknown) : undefined;
}

function capitalized(name: string): string {
  return name.charAt(0).toUpperCase() + name.slice(1);
}

/**
 * The property that a Java-style getter reads: `owner` for `getOwner`, and `active` for `isActive`.
 */
export function propertyForGetter(method: string): string | undefined {
  const [, first, rest] = /^(?:get|is)(\p{Lu})(.*)$/u.exec(method) ?? [];
  const property = first && `${first.toLowerCase()}${rest}`;
  return property && !isForbidden(property) ? property : undefined;
}

/** Whether reading the member runs code. For example, an ORM's lazy relation starts a query. */
function isGetter(target: unknown, name: string): boolean {
  for (let level = target; isObject(level); level = Object.getPrototypeOf(level)) {
    if (types.isProxy(level)) return true;
    const own = Object.getOwnPropertyDescriptor(level, name);
    if (own) return own.get !== undefined && name !== 'size';
  }
  return false;
}

/**
 * Whether a read must wait, because it may start a call and the stream is at its concurrency limit.
 */
function mustWait(target: unknown, key: unknown, frame: Frame): boolean {
  return mustWaitForCall(frame.evaluation) && isGetter(target, String(key));
}

/**
 * Returns `MISSING`. A record may lack a field. But if the target is a list, a number or a date, it
 * is not the record that the author meant, so the result is in doubt.
 */
function missingFrom(target: unknown, frame: Frame): typeof MISSING {
  // An ObjectId has `_bsontype`. A Mongoose reference is an ObjectId until it is populated.
  const isValue =
    !isRecord(target) || isDate(target) || Symbol.iterator in target || '_bsontype' in target;
  if (isValue) incomparable(frame);
  return MISSING;
}

/** Reads `target.name`, or else calls its Java-style getter. Check `isForbidden` first. */
export function readProperty(target: unknown, name: string, frame: Frame): unknown {
  if (mustWait(target, name, frame))
    return callUserCode(() => readProperty(target, name, frame), frame);
  const value = memberOf(target, name);
  if (typeof value === 'string' || typeof value === 'number') return value;
  if (value !== MISSING) return fromUserCode(value, frame);
  const inSpring = springProperty(target, name, frame);
  if (inSpring.length > 0 || isClaims(target)) return inSpring[0];
  const size = sizeOf(target);
  if (size !== undefined && name === 'empty') return size === 0;
  if (size !== undefined && (name === 'length' || name === 'size')) return size;
  const flag = isRecord(target) ? memberOf(target, `is${capitalized(name)}`) : undefined;
  if (typeof flag === 'boolean') return flag;
  const getter =
    methodOf(target, `get${capitalized(name)}`) ?? methodOf(target, `is${capitalized(name)}`);
  return getter ? callUserCode(() => getter.call(target), frame) : missingFrom(target, frame);
}

/** Reads `target[key]`. The key may be data, so no message shows it. */
export function readIndex(target: unknown, key: unknown, frame: Frame): unknown {
  if (isMap(target) && key !== undefined && key !== null) {
    return hasKey(target, key, frame) ? fromUserCode(target.get(key), frame) : MISSING;
  }
  const ordered = typeof target === 'string' || Array.isArray(target);
  if (typeof key !== 'number' && (ordered || typeof key !== 'string')) {
    throw new ExpressionError(`${typeOf(target)} cannot be indexed by ${typeOf(key)}`);
  }
  if (typeof key === 'string' && isForbidden(key))
    throw new ExpressionError('an index named a forbidden property');
  if (mustWait(target, key, frame)) return callUserCode(() => readIndex(target, key, frame), frame);
  const value =
    sizeOf(target) !== undefined && !ordered ? MISSING : memberOf(Object(target), String(key));
  if (value !== MISSING) return fromUserCode(value, frame);
  if (isClaims(target)) return undefined;
  return ordered ? MISSING : missingFrom(target, frame);
}

/** Whether `target.name()` reads a field, as the accessor of a Java record does. */
function isAccessor(target: unknown, name: string): boolean {
  if (!isObject(target) || sizeOf(target) !== undefined) return false;
  if (isGetter(target, name) && name in target) return true;
  const member = memberOf(target, name);
  return member !== MISSING && typeof member !== 'function';
}

/** Whether `callMethod` would find something to call on a bean or a type. */
export function canCall(target: unknown, name: string, count: number): boolean {
  if (methodOf(target, name) ?? BUILT_IN_METHODS.has(`${name}/${count}`)) return true;
  const property = propertyForGetter(name);
  if (property !== undefined && property in Object(target)) return true;
  return count === 0 && isAccessor(target, name);
}

/** Calls the object's own method, or else a built-in one, or else reads that property. */
export function callMethod(target: unknown, name: string, args: unknown[], frame: Frame): unknown {
  const method = methodOf(target, name);
  if (method) {
    const result = callUserCode(() => method.apply(target, args), frame);
    const [other] = args;
    if (name !== 'equals' || !isObject(other) || haveSameClass(target as object, other))
      return result;
    return after(result, frame, (value) => (value === false ? incomparable(frame) : value));
  }
  const accessor = args.length === 0 && isAccessor(target, name);
  const builtIn = accessor ? undefined : BUILT_IN_METHODS.get(`${name}/${args.length}`);
  if (builtIn) return fromUserCode(builtIn(target, args, frame), frame);
  const inSpring = springMethod(target, name, args, frame);
  if (inSpring.length > 0) return inSpring[0];
  const property = accessor ? name : args.length === 0 ? propertyForGetter(name) : undefined;
  const value = property === undefined ? MISSING : readProperty(target, property, frame);
  return after(value, frame, (found) => {
    if (found !== MISSING) return found;
    throw new ExpressionError(
      `${typeOf(target)} has no method ${name}() of ${args.length} arguments that an expression may call`,
    );
  });
}
