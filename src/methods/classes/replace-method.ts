import { copyMetadata } from '../metadata.js';
import { standFor } from '../wrap.js';

type Method = (...args: unknown[]) => unknown;

const originals = new WeakMap<object, Method | undefined>();

/**
 * Puts `around` in the place of a method, which need not exist. The method keeps its name, its metadata
 * and what its rules are known to be. A second replacement takes the place of the first.
 */
export function replaceMethod(
  holder: object,
  key: string,
  around: (original: () => unknown, args: unknown[]) => unknown,
): void {
  const present = Reflect.get(holder, key) as Method | undefined;
  const original = present && originals.has(present) ? originals.get(present) : present;
  const method = function (this: unknown, ...args: unknown[]): unknown {
    return around(() => original?.apply(this, args), args);
  };
  Object.defineProperty(method, 'name', { value: key });
  originals.set(method, original);
  if (present) copyMetadata(present, method);
  if (original) standFor(method, original);
  Object.defineProperty(holder, key, { value: method, writable: true, configurable: true });
}
