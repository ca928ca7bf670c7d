// Builds the closures that run binary operators.
import { equal } from './equality.js';
import { BINARY, isNullish } from './operators.js';
import { after, isPending, runStages, type Evaluate, type Frame, type Stage } from './stages.js';

/** Evaluates `first`, and passes its value through each stage in turn. */
export function pipeline(first: Evaluate, stages: readonly Stage[]): Evaluate {
  const [only] = stages;
  if (!only) return first;
  if (stages.length > 1) return (frame, self) => runStages(first(frame, self), stages, frame, self);
  return (frame, self) => {
    const value = first(frame, self);
    return isPending(value) ? runStages(value, stages, frame, self) : only(value, frame, self);
  };
}

const unequal = (left: unknown, right: unknown, frame: Frame): boolean =>
  !equal(left, right, frame);

/** The stage that applies a binary operator, other than `and` and `or`, to the value so far. */
export function operatorStage(operator: string, right: Evaluate): Stage {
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
