// Safety net. Guards a client that `secureObject`'s target gives out, such as a transaction, if it
// has all of the target's methods or namespaces. It misses any other derived client. The sound form
// is to pass that client to `secureObject` too.
import { EventEmitter } from 'node:events';
import { hasMethods, isPlainData, isThenable } from '../../foundation/type-checks.js';
import { ownClassPrototype } from './own-class.js';
import { chainOf, methodNames } from './members.js';
import type { Table } from './table.js';

/** Unrelated objects often share a few method names, such as `get` and `set`. */
const MIN_SHARED_METHODS = 4;

/**
 * Returns a test for a client of another class that reaches the root's data, such as a transaction.
 * Such a client has all of the root's methods, or all of its namespaces.
 */
export function lookAlikeTest(root: object, table: Table): (value: object) => boolean {
  if (typeof root !== 'function' && chainOf(root).length > 1 && !ownClassPrototype(root))
    return () => false;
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
    ((methods.length >= MIN_SHARED_METHODS &&
      hasAll(value, methods) &&
      hasMethods(value, ...methods)) ||
      (hasAll(value, namespaces) && table.fitsNamespacesOf(value)));
}
