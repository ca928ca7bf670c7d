import { chainOf, prototypeOfClass, type Class } from './members.js';
import { classOf } from './written.js';

/**
 * The prototype of the target's class or, if the target is a class, of its instances. Undefined for
 * an instance of a built-in class such as Map.
 */
export function ownClassPrototype(target: object): object | undefined {
  if (typeof target === 'function') return prototypeOfClass(target);
  const prototype = chainOf(target)[1];
  // A guarded Map's values may be Maps that have nothing to do with it.
  const name = (prototype && (classOf(prototype) as Class | undefined))?.name ?? '';
  const global = Object.getOwnPropertyDescriptor(globalThis, name);
  // A class that the program has assigned to a global is enumerable there.
  const isBuiltIn =
    !global?.enumerable && (global?.value as Class | undefined)?.prototype === prototype;
  return isBuiltIn ? undefined : prototype;
}
