// Safety net. Reads functions' texts and names to report methods that no rule reaches: one that a
// mixin has replaced, and one that a decorator has turned into a binding getter. It also tells
// `assertSecured` which method a bound field seems to come from. It misses whatever is written
// another way, and decides no call. The sound form is a rule on the class, with methods that the
// constructor binds.
import { enforcedBy, wrappingOf } from '../wrap.js';
import { chainOf, methodsOf } from './members.js';

const textOf = (fn: object): string => Function.prototype.toString.call(fn);

/** Whether a function is written as a method of this very name, or has no way to pass a call on. */
export function looksLikeReplacement(fn: object, key: PropertyKey): boolean {
  const text = textOf(fn);
  const name = /^(?:async\b)?[\s*]*([\w$]+)\s*\(/.exec(text)?.[1];
  return name === key || !/\.\.\.|\b(?:apply|call|bind|arguments)\b|\[native code\]/.test(text);
}

/** The methods that a binding decorator has turned into getters, each as it is when bound. */
export function boundGettersOf(prototype: object): Map<PropertyKey, object> {
  const found = new Map<PropertyKey, object>();
  for (const level of chainOf(prototype).reverse()) {
    for (const key of Object.getOwnPropertyNames(level)) {
      found.delete(key);
      const { get } = Object.getOwnPropertyDescriptor(level, key) as { get?: () => unknown };
      if (!get || !/\bbind\(/.test(textOf(get))) continue;
      try {
        const bound = get.call(Object.create(level));
        if (typeof bound === 'function' && bound.name === `bound ${key}`) found.set(key, bound);
      } catch {
        // An ordinary getter, which needs a real instance.
      }
    }
  }
  return found;
}

/**
 * The method that a field's function was bound from, going by its name. A wrapper of ours marks
 * what is bound from it, so this is for public methods and those under another library's wrapper.
 */
export function boundMethodOf(instance: object, fn: object): PropertyKey | undefined {
  const { name } = fn as { name?: unknown };
  if (typeof name !== 'string' || !name.startsWith('bound ') || wrappingOf(fn)) return undefined;
  const methods = [...methodsOf((Object.getPrototypeOf(instance) as object | null) ?? {})];
  const candidates = methods.filter(([, { value }]) => {
    const method = value as { name: string };
    return name === `bound ${method.name}` && !enforcedBy(method)?.length;
  });
  return (candidates.find(([key]) => Reflect.get(instance, key) === fn) ?? candidates[0])?.[0];
}
