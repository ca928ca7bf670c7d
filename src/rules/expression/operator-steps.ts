// Builds the closures that run binary operators.
import { equal } from './equality.js';
import { BINARY, isNullish } from './operators.js';
import { after, isPending, runSteps, type Evaluate, type Frame, type Step } from './steps.js';

/** Evaluates `first`, and passes its value through each step in turn. */
export function pipeline(first: Evaluate, steps: readonly Step[]): Evaluate {
  const [only] = steps;
  if (!only) return first;
  if (steps.length > 1) return (frame, self) => runSteps(first(frame, self), steps, frame, self);
  return (frame, self) => {
    const value = first(frame, self);
    return isPending(value) ? runSteps(value, steps, frame, self) : only(value, frame, self);
  };
}

const unequal = (left: unknown, right: unknown, frame: Frame): boolean =>
  !equal(left, right, frame);

/** The step that applies a binary operator, other than `and` and `or`, to the value so far. */
export function operatorStep(operator: string, right: Evaluate): Step {
  if (operator === '?:')
    return (left, frame, self) => (isNullish(left) || left === '' ? right(frame, self) : left);
  const apply = BINARY[operator] ?? (operator === '==' ? equal : unequal);
  return (left, frame, self) => {
    const value = right(frame, self);
    return isPending(value)
      ? after(value, frame, (arrived) => apply(left, arrived, frame))
      : apply(left, value, frame);
  };
}
