// Safety net. It keeps an expression from calling the engine's own functions, such as `eval` or a
// Date's `setTime`, which it knows by their text. It only refuses. It misses such a function once it is
// bound or wrapped, and what Node writes in JavaScript. The sound form is to treat an expression as
// code, and never to build one from user input.
const natives = new WeakMap<object, boolean>();

/** Whether the function's text is that of a built-in. A bound function shows no name there. */
export function isNative(fn: object): boolean {
  let native = natives.get(fn);
  if (native === undefined) {
    native = /^function [^(]+\(\) \{\s*\[native code\]\s*\}$/.test(
      Function.prototype.toString.call(fn),
    );
    natives.set(fn, native);
  }
  return native;
}
