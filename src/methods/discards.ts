import type { Step } from '../core/step.js';
import { isObject } from '../foundation/type-checks.js';
import type { RuleCheck } from '../streams/checks.js';

/**
 * Each check of a function's stream is a guard of its own, which may hold elements when the stream
 * ends. So an `onDiscard` on one of the `checks` must serve them all. Returns a function that adds
 * that `onDiscard` to a check.
 */
export function sharingOnDiscard(
  checks: readonly RuleCheck[],
): <C extends RuleCheck>(check: C) => C {
  const shared = checks.find((check) => check.onDiscard)?.onDiscard;
  if (!shared) return (check) => check;
  // A check that follows `each` or a shape holds copies, and the program needs its own element.
  const originals = new WeakMap<object, unknown>();
  const originalOf = (element: unknown): unknown => originals.get(element as object) ?? element;
  const notingOriginals = (step: Step): Step => ({
    open: step.open.bind(step),
    hasOutput: step.hasOutput.bind(step),
    output(element, result, evaluation) {
      const copy = step.output(element, result, evaluation);
      if (isObject(copy)) originals.set(copy, originalOf(element));
      return copy;
    },
  });
  return (check) => ({
    ...check,
    onDiscard: (element: unknown) => (check.onDiscard ?? shared)(originalOf(element)),
    step: check.step && notingOriginals(check.step),
  });
}
