import { processWide } from '../foundation/process-wide.js';
import type { Declaration } from '../methods/plan.js';
import { enforcedBy } from '../methods/wrap.js';
import { chainOf } from './members.js';
import { writtenOnMethod } from './written.js';

/** What our wrapper of each method enforces, for when another library's wrapper hides it. */
const wrapped = processWide(
  'wrapped',
  () => new WeakMap<object, Map<PropertyKey, readonly Declaration[]>>(),
);

/** Notes what the method that is now on `holder` enforces. */
export function noteEnforced(
  holder: object,
  key: PropertyKey,
  rules: readonly Declaration[],
): void {
  if (rules.length === 0 && !wrapped.has(holder)) return;
  const methods = wrapped.get(holder) ?? new Map<PropertyKey, readonly Declaration[]>();
  wrapped.set(holder, methods.set(key, rules));
}

/**
 * Whether a function in our wrapper's place may still call it. A method that a mixin put there does
 * not: it is written under that very name, or has no way to pass a call on.
 */
function mayWrap(fn: object, key: PropertyKey): boolean {
  const text = Function.prototype.toString.call(fn);
  const name = /^(?:async\b)?[\s*]*([\w$]+)\s*\(/.exec(text)?.[1];
  return name !== key && /\.\.\.|\b(?:apply|call|bind|arguments)\b|\[native code\]/.test(text);
}

/** What a call of `fn` is checked against, given what our wrapper in its place `had`. */
export function enforcedInPlace(
  fn: object,
  key: PropertyKey,
  had: readonly Declaration[],
): readonly Declaration[] {
  return enforcedBy(fn) ?? (had.length > 0 && mayWrap(fn, key) ? had : []);
}

/** What a call of `fn`, found on `holder` under `key`, is really checked against. */
export function enforcedAt(holder: object, key: PropertyKey, fn: object): readonly Declaration[] {
  for (const level of chainOf(holder)) {
    // A decorator has wrapped its method by the time that it returns.
    const had = wrapped.get(level)?.get(key) ?? writtenOnMethod(level, key)?.declarations ?? [];
    if (had.length > 0 || Object.hasOwn(level, key)) return enforcedInPlace(fn, key, had);
  }
  return enforcedBy(fn) ?? [];
}
