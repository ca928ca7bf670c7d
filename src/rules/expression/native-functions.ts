// Safety net. It catches an expression that calls one of JavaScript's built-in functions, such as
// `eval` or a Date's `setTime`, which it recognizes by their source text. It can only make a rule
// fail. It misses a built-in that is bound or wrapped, and functions that Node implements in
// JavaScript. The sound form is to treat an expression as code,
// and never to build one from user input.
import { entryOf } from '../../foundation/maps.js';

const NATIVE_SOURCE = /^function [^(]+\(\) \{\s*\[native code\]\s*\}$/;
const natives = new WeakMap<object, boolean>();

/**
 * Whether the function's source text is that of a built-in. A bound function has no name in its
 * text, and does not match.
 */
export function isNative(fn: object): boolean {
  return entryOf(natives, fn, () => NATIVE_SOURCE.test(Function.prototype.toString.call(fn)));
}
