import { equal } from './equality.js';
import { junction } from './logic.js';
import { BINARY, isNothing, requireBoolean } from './operators.js';
import { after, branch, isPending, run, type Evaluate, type Frame, type Step } from './steps.js';

/** Evaluates `first`, and takes its value through the steps. */
export function pipeline(first: Evaluate, steps: readonly Step[]): Evaluate {
  const [only] = steps;
  if (!only) return first;
  if (steps.length > 1) return (frame, self) => run(first(frame, self), steps, frame, self);
  return (frame, self) => {
    const value = first(frame, self);
    return isPending(value) ? run(value, steps, frame, self) : only(value, frame, self);
  };
}

const unequal = (left: unknown, right: unknown, frame: Frame): boolean =>
  !equal(left, right, frame);

/** The step that applies a binary operator to the value so far. See `junction` for `final`. */
export function operation(operator: string, right: Evaluate, final: boolean): Step {
  if (operator === '?:')
    return (left, frame, self) => (isNothing(left) || left === '' ? right(frame, self) : left);
  if (operator === '||' || operator === '&&') return junction(operator === '||', right, final);
  const apply = BINARY[operator] ?? (operator === '==' ? equal : unequal);
  return (left, frame, self) => {
    const value = right(frame, self);
    return isPending(value)
      ? after(value, frame, (arrived) => apply(left, arrived, frame))
      : apply(left, value, frame);
  };
}

/**
 * The same as `pipeline` for the commonest operators. Each has a closure of its own that does the usual
 * case in place, since a call from one closure to the next costs as much as the operator does.
 */
export function shortcut(
  operator: string,
  left: Evaluate,
  right: Evaluate,
  steps: readonly Step[],
): Evaluate | undefined {
  if (operator === '||' || operator === '&&') {
    const decisive = operator === '||';
    return (outer, self) => {
      const frame = outer.doubt ? branch(outer) : outer;
      const first = left(frame, self);
      if (typeof first !== 'boolean' || frame.doubt) return run(first, steps, frame, self);
      const value = first === decisive ? first : right(frame, self);
      return typeof value === 'boolean' ? value : after(value, frame, requireBoolean);
    };
  }
  if (operator !== '==') return undefined;
  return (frame, self) => {
    const first = left(frame, self);
    if (typeof first !== 'string') return run(first, steps, frame, self);
    const second = right(frame, self);
    return typeof second === 'string'
      ? first === second
      : after(second, frame, (arrived) => equal(first, arrived, frame));
  };
}
