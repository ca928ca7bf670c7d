import { EventEmitter } from 'node:events';
import { hasMethods, isPlainData, isThenable } from '../foundation/shapes.js';
import { chainOf, methodNames, prototypeOfClass, type Class } from './members.js';
import type { Table } from './table.js';
import { classOf } from './written.js';

/** Fewer shared names, such as `get` and `set`, are no sign of kinship. */
const FEWEST_METHODS = 4;

/** The prototype of the objects that are of the target's own kind, unless that is the language's. */
export function familyOf(target: object): object | undefined {
  if (typeof target === 'function') return prototypeOfClass(target);
  const prototype = chainOf(target)[1];
  // A guarded Map's values may be Maps that have nothing to do with it.
  const name = (prototype && (classOf(prototype) as Class | undefined))?.name ?? '';
  const global = Object.getOwnPropertyDescriptor(globalThis, name)?.value as Class | undefined;
  return global?.prototype === prototype ? undefined : prototype;
}

/**
 * Tells a client of no common class that stands for the same thing, such as a transaction: it has all
 * of the root's methods, or all of its namespaces.
 */
export function twinsOf(root: object, table: Table): (value: object) => boolean {
  if (typeof root !== 'function' && chainOf(root).length > 1 && !familyOf(root)) return () => false;
  const isOwn = (key: PropertyKey): boolean =>
    typeof key === 'string' && !key.startsWith('_') && !(key in EventEmitter.prototype);
  const methods = methodNames(root).filter(isOwn);
  const namespaces = Object.keys(root).filter(
    (key) => isOwn(key) && !methods.includes(key) && table.reaches([key]),
  );
  const hasAll = (value: object, keys: PropertyKey[]): boolean =>
    keys.length > 0 && keys.every((key) => key in value);
  return (value) =>
    !isThenable(value) &&
    !isPlainData(value) &&
    ((methods.length >= FEWEST_METHODS &&
      hasAll(value, methods) &&
      hasMethods(value, ...methods)) ||
      (hasAll(value, namespaces) && table.fitsNamespacesOf(value)));
}
