import { copyMetadata, shareWrapping, type AnyFunction } from '../../internals.js';

const originals = new WeakMap<object, AnyFunction | undefined>();

/**
 * Replaces a method, which need not exist, with one that calls `around`. The new method keeps the
 * name, the metadata and the known rules of the old one. A second replacement takes the place of
 * the first.
 */
export function replaceMethod(
  holder: object,
  key: string,
  around: (original: () => unknown, args: unknown[], self: unknown) => unknown,
): void {
  const present = Reflect.get(holder, key) as AnyFunction | undefined;
  const original = present && originals.has(present) ? originals.get(present) : present;
  const method = function (this: unknown, ...args: unknown[]): unknown {
    return around(() => original?.apply(this, args), args, this);
  };
  Object.defineProperty(method, 'name', { value: key });
  // Keeps the tag that tells a later rule that the method is async.
  if (original) Object.setPrototypeOf(method, Object.getPrototypeOf(original) as object);
  originals.set(method, original);
  if (present) copyMetadata(present, method);
  if (original) shareWrapping(method, original);
  Object.defineProperty(holder, key, { value: method, writable: true, configurable: true });
}
