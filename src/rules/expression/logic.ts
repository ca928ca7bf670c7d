// A value is "in doubt" if it depends on a comparison that could not be made, such as `1 == '1'`.
// Then `frame.doubt` is set, and the expression cannot grant. The operators here clear the doubt
// when it cannot affect the result: `inDoubt or true` is true.
import { factorsOfBoth, factorsOfEither } from '../../identity/missing-factors.js';
import { requireBoolean } from './operators.js';
import {
  after,
  afterAttempt,
  RuleFailure,
  withoutDoubt,
  type Evaluate,
  type Frame,
  type Stage,
} from './stages.js';

/**
 * Evaluates a part, and gives undefined if it fails. It is for a part that would be skipped if
 * there were no doubt: its failure leaves the doubt in place, and must not fail the rule.
 */
export function evaluateIgnoringFailure(evaluate: Evaluate, frame: Frame, self: unknown): unknown {
  const unlessFailed = (value: unknown): unknown =>
    value instanceof RuleFailure ? undefined : value;
  return afterAttempt(() => evaluate(frame, self), frame, unlessFailed);
}

/** Prevents an operator from clearing a doubt that arose before the operator started. */
export function isolated(evaluate: Evaluate): Evaluate {
  return (frame, self) => evaluate(frame.doubt ? withoutDoubt(frame) : frame, self);
}

/**
 * The stage for `or` (`decisive` is true) or `and` (`decisive` is false). `final` means that no
 * `not` or other operator will be applied to the result. Then a false left side of `and` denies
 * whether or not it is in doubt, so the right side is skipped.
 */
export function andOrStage(decisive: boolean, right: Evaluate, final: boolean): Stage {
  return (value, frame, self) => {
    const decided = requireBoolean(value) === decisive;
    if (decided && (!frame.doubt || (final && !decisive))) return decisive;
    if (!frame.doubt) return after(right(frame, self), frame, requireBoolean);
    const own = withoutDoubt(frame);
    return after(
      decided ? evaluateIgnoringFailure(right, own, self) : right(own, self),
      frame,
      (second) => {
        frame.reason ??= own.reason;
        frame.factors = factorsOfEither(frame.factors, own.factors);
        if (second === decisive && !own.doubt) frame.doubt = false;
        return decided ? decisive : requireBoolean(second);
      },
    );
  };
}

/**
 * The stage for `? :`. A test that is in doubt does not matter if both branches give the same value.
 */
export function ternaryStage(yes: Evaluate, no: Evaluate): Stage {
  return (value, frame, self) => {
    const [taken, other] = requireBoolean(value) ? [yes, no] : [no, yes];
    if (!frame.doubt) return taken(frame, self);
    const own = withoutDoubt(frame);
    return after(taken(own, self), frame, (result) =>
      after(evaluateIgnoringFailure(other, own, self), frame, (alternative) => {
        frame.doubt = own.doubt || result !== alternative;
        return result;
      }),
    );
  };
}

/**
 * Leaves in `frame.factors` only the missing authentication factors that explain a denial.
 * `alsoNeeded` are the later operands of an `and` that depend only on the user. They are evaluated
 * too, so that a denial of `hasFactor('a') and hasFactor('b')` names both factors.
 */
export function withFactors(evaluate: Evaluate, alsoNeeded: readonly Evaluate[]): Evaluate {
  return (frame, self) => {
    const before = frame.factors;
    // Collect this part's factors separately, since those of earlier parts are alternatives.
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
