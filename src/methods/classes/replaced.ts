import { processWide } from '../../foundation/process-wide.js';
import { enforcedBy, kindOf, wrap, wrappingOf, type Method } from '../wrap.js';
import { chainOf } from './members.js';
import { writtenOnMethod } from './written.js';

/**
 * The last wrapper that we put in each place. A place is a holder or, under standard decorators, a
 * method's `Written`.
 */
const wrappers = processWide(
  'placed wrappers',
  () => new WeakMap<object, Map<PropertyKey, Method>>(),
);

/** Remembers the function in a place, if it enforces a rule. */
export function noteWrapper(place: object, key: PropertyKey, fn: Method): void {
  if (!enforcedBy(fn)?.length) return;
  wrappers.set(place, (wrappers.get(place) ?? new Map<PropertyKey, Method>()).set(key, fn));
}

/** The wrapper that was put in this very place. */
export function wrapperIn(place: object | undefined, key: PropertyKey): Method | undefined {
  return place && wrappers.get(place)?.get(key);
}

/**
 * The wrapper whose place `fn` has taken, if `fn` is found under `key` on `holder` and is not ours.
 */
export function wrapperHiddenBy(holder: object, key: PropertyKey, fn: object): Method | undefined {
  if (wrappingOf(fn)) return undefined;
  for (const level of chainOf(holder)) {
    const wrapper = wrapperIn(level, key) ?? wrapperIn(writtenOnMethod(level, key), key);
    if (wrapper || Object.hasOwn(level, key)) return wrapper;
  }
  return undefined;
}

/** If `fn` has replaced a wrapper, wraps `fn` in the same rules. Otherwise returns `fn`. */
export function withRulesOf(wrapper: Method | undefined, fn: Method, method: string): Method {
  if (!wrapper || wrappingOf(fn)) return fn;
  const hidden = wrappingOf(wrapper);
  if (hidden) hidden.isHidden = true;
  return wrap({
    original: fn,
    method,
    kind: kindOf(fn) ?? kindOf(wrapper),
    declarations: enforcedBy(wrapper) ?? [],
    beneath: [],
    hidden,
  });
}
