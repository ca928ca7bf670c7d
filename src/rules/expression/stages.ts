// How compiled parts run. A part gives its value at once, or a `Pending` one if it must wait.
import type { Ask, Askable } from '../../core/asking.js';
import type { Evaluation } from '../../core/evaluation.js';
import { denied, DENIED, failed, GRANTED, threw, type Verdict } from '../../core/verdict.js';
import { typeOf } from '../../foundation/validate.js';
import type { DenialReason } from '../../foundation/errors.js';
import { factorsOfBoth } from '../../identity/missing-factors.js';
import { Pending } from '../../core/pending.js';
import { ExpressionError } from './errors.js';

/** The state of evaluating an expression for one subject. */
export interface Frame {
  readonly evaluation: Evaluation;
  /** The rules that the stream has opened for this expression, such as a `hasPermission`'s. */
  readonly asks: Map<Askable, Ask>;
  readonly description: string;
  readonly subject: unknown;
  /** The first reason that a bean or a permission gave for a denial. */
  reason: DenialReason | undefined;
  /** The authentication factors that `hasFactor` calls have found missing. */
  factors: readonly string[] | undefined;
  /** Whether the value so far depends on a comparison that could not be made. See logic.ts. */
  doubt: boolean;
}

/** The frame in which an expression starts. */
export function frameOf(
  evaluation: Evaluation,
  description: string,
  subject: unknown,
  asks = new Map<Askable, Ask>(),
): Frame {
  // prettier-ignore
  return { evaluation, asks, description, subject, reason: undefined, factors: undefined, doubt: false };
}

/** A copy of the frame with no doubt, for a part whose own doubt must be tracked separately. */
export function withoutDoubt(frame: Frame): Frame {
  return { ...frame, doubt: false };
}

/** Gives a value, or a `Pending` one. `self` is `#this`. */
export type Evaluate = (frame: Frame, self: unknown) => unknown;

/** Takes the value so far, and gives the next value, or a `Pending` one. */
export type Stage = (value: unknown, frame: Frame, self: unknown) => unknown;

/**
 * Whether the value has yet to arrive. `typeof` comes first since it rules out primitives faster
 * than `instanceof`.
 */
export function isPending(value: unknown): value is Pending<unknown> {
  return typeof value === 'object' && value instanceof Pending;
}

/**
 * Carries a failure, or a denial that was thrown, to the top of the expression. Synchronous code
 * throws it, and a `Pending` value settles with it.
 */
export class RuleFailure extends Error {
  constructor(readonly failure: Verdict) {
    super();
  }
}

/** The verdict for an error that was thrown during evaluation. */
export function failureOf(error: unknown, { description }: Frame): Verdict {
  if (error instanceof RuleFailure) return error.failure;
  if (!(error instanceof ExpressionError)) return threw(description, error);
  return failed('RULE_FAILED', `The rule ${description} failed: ${error.message}.`);
}

/** The verdict for the value that an expression gives. */
export function verdictOn(value: unknown, { reason, factors, doubt, description }: Frame): Verdict {
  if (value === true && !doubt) return GRANTED;
  if (typeof value === 'boolean') {
    return reason === undefined && !factors && !doubt ? DENIED : denied(reason, factors, doubt);
  }
  if (value instanceof RuleFailure) return value.failure;
  return failed(
    'MALFORMED_ANSWER',
    `The rule ${description} gave ${typeOf(value)}. It must give true or false.`,
  );
}

/**
 * The stages that remain after a `Pending` value. Each later `Pending` value also reports directly
 * to this object, so a long chain of stages does not build a deep stack.
 */
class RemainingStages extends Pending<unknown> {
  constructor(
    private readonly stages: readonly Stage[],
    private index: number,
    private readonly frame: Frame,
    self: unknown,
  ) {
    super(self);
  }

  override settle(arrived: unknown): void {
    const { stages, frame } = this;
    let value = arrived;
    try {
      while (this.index < stages.length && !isPending(value) && !(value instanceof RuleFailure)) {
        value = (stages[this.index++] as Stage)(value, frame, this.subject);
      }
    } catch (error) {
      value = new RuleFailure(failureOf(error, frame));
    }
    if (isPending(value)) value.listen(this);
    else super.settle(value);
  }
}

/** Runs the stages from `index` on, once `first` has arrived. */
export function continueLater(
  first: Pending<unknown>,
  stages: readonly Stage[],
  index: number,
  frame: Frame,
  self?: unknown,
): Pending<unknown> {
  const rest = new RemainingStages(stages, index, frame, self);
  first.listen(rest);
  return rest;
}

/** Passes `start` through the stages. Returns a `Pending` value if any stage has to wait. */
export function runStages(
  start: unknown,
  stages: readonly Stage[],
  frame: Frame,
  self: unknown,
): unknown {
  let value = start;
  for (let index = 0; index < stages.length; index++) {
    if (isPending(value)) return continueLater(value, stages, index, frame, self);
    value = (stages[index] as Stage)(value, frame, self);
  }
  return value;
}

/** Calls `next` with the value: at once, or when it arrives if it is `Pending`. */
export function after(value: unknown, frame: Frame, next: (value: unknown) => unknown): unknown {
  return isPending(value) ? continueLater(value, [next], 0, frame) : next(value);
}

/** Evaluates a part, and calls `next` with its value or its `RuleFailure`, now or on arrival. */
export function afterAttempt(
  evaluate: () => unknown,
  frame: Frame,
  next: (value: unknown) => unknown,
): unknown {
  let value: unknown;
  try {
    value = evaluate();
  } catch (error) {
    value = new RuleFailure(failureOf(error, frame));
  }
  if (!isPending(value)) return next(value);
  const result = new Pending<unknown>();
  value.listen({
    settle(arrived) {
      result.settle(next(arrived));
    },
  });
  return result;
}

/** Evaluates every item before waiting for any, so that their questions share batches. */
export function evaluateAll<T>(
  items: readonly T[],
  frame: Frame,
  evaluate: (item: T, frame: Frame) => unknown,
): unknown {
  const values = items.map((item) => {
    const own = withoutDoubt(frame);
    return after(evaluate(item, own), own, (value) => {
      frame.doubt ||= own.doubt;
      frame.reason ??= own.reason;
      frame.factors = factorsOfBoth(frame.factors, own.factors);
      return value;
    });
  });
  let missing = values.filter(isPending).length;
  if (missing === 0) return values;
  const all = new Pending<unknown>();
  values.forEach((value, index) => {
    const settle = (arrived: unknown): void => {
      if (missing === 0) return;
      values[index] = arrived;
      missing = arrived instanceof RuleFailure ? 0 : missing - 1;
      if (missing === 0) all.settle(arrived instanceof RuleFailure ? arrived : values);
    };
    if (isPending(value)) value.listen({ settle });
  });
  return all;
}

/** Evaluates a call's arguments, and passes their values to `call` once all have arrived. */
export function withArguments(
  args: readonly Evaluate[],
  call: (values: unknown[], frame: Frame) => unknown,
): Evaluate {
  return (frame, self) => {
    const values = evaluateAll(args, frame, (arg, own) => arg(own, self));
    return after(values, frame, (arrived) => call(arrived as unknown[], frame));
  };
}
