// A value that rests on an impossible comparison is in doubt: `frame.doubt` is set, and the expression
// cannot grant. The operators here lift the doubt where the other side decides whatever that value is.
import { Pending } from '../pending.js';
import { factorsOfBoth, factorsOfEither } from '../../identity/missing-factors.js';
import { requireBoolean } from './operators.js';
import {
  Aborted,
  after,
  branch,
  isPending,
  type Evaluate,
  type Frame,
  type Step,
} from './steps.js';

/** Evaluates a part that only a doubt calls for. So its failure is no more than a doubt. */
export function tentatively(evaluate: Evaluate, frame: Frame, self: unknown): unknown {
  let value: unknown;
  try {
    value = evaluate(frame, self);
  } catch {
    return undefined;
  }
  if (!isPending(value)) return value;
  const result = new Pending<unknown>();
  value.listen({
    settle(arrived) {
      result.settle(arrived instanceof Aborted ? undefined : arrived);
    },
  });
  return result;
}

/** Keeps an operator from lifting a doubt that was there before it began. */
export function isolated(evaluate: Evaluate): Evaluate {
  return (frame, self) => evaluate(frame.doubt ? branch(frame) : frame, self);
}

/**
 * The step for `or`, if true is `decisive`, or else for `and`. Where the result is `final`, a false
 * `and` is a denial with or without its doubt.
 */
export function junction(decisive: boolean, right: Evaluate, final: boolean): Step {
  return (value, frame, self) => {
    const decided = requireBoolean(value) === decisive;
    if (decided && (!frame.doubt || (final && !decisive))) return decisive;
    if (!frame.doubt) return after(right(frame, self), frame, requireBoolean);
    const own = branch(frame);
    return after(decided ? tentatively(right, own, self) : right(own, self), frame, (second) => {
      frame.reason ??= own.reason;
      frame.factors = factorsOfEither(frame.factors, own.factors);
      if (second === decisive && !own.doubt) frame.doubt = false;
      return decided ? decisive : requireBoolean(second);
    });
  };
}

/** The step for `? :`. A doubtful test does not matter if both branches agree. */
export function choice(yes: Evaluate, no: Evaluate): Step {
  return (value, frame, self) => {
    const [taken, other] = requireBoolean(value) ? [yes, no] : [no, yes];
    if (!frame.doubt) return taken(frame, self);
    const own = branch(frame);
    return after(taken(own, self), frame, (result) =>
      after(tentatively(other, own, self), frame, (alternative) => {
        frame.doubt = own.doubt || result !== alternative;
        return result;
      }),
    );
  };
}

/**
 * Keeps the frame's missing factors to those that explain a denial. `alsoNeeded` are the operands of
 * an `and` that ask about the user alone, so that all of their factors are named at once.
 */
export function withFactors(evaluate: Evaluate, alsoNeeded: readonly Evaluate[]): Evaluate {
  return (frame, self) => {
    const before = frame.factors;
    // This part's factors are gathered apart from the earlier ones, which are alternatives to them.
    const start = before && [];
    frame.factors = start;
    return after(evaluate(frame, self), frame, (value) => {
      let own = value === true || frame.factors === start ? undefined : frame.factors;
      for (const operand of own ? alsoNeeded : []) {
        const part: Frame = { ...frame, factors: undefined };
        if (operand(part, self) !== true) own = factorsOfBoth(own, part.factors ?? []);
      }
      frame.factors = factorsOfEither(before, own);
      return value;
    });
  };
}
