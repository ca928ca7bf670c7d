import type { Ask, Askable } from '../../core/asking.js';
import { isPromise } from '../../foundation/built-ins.js';
import type { Evaluation } from '../../core/evaluation.js';
import { openFunction } from '../../core/function-rule.js';
import { outcomeOf, Pending, SETTLE_TICKET, type Outcome } from '../pending.js';
import { DENIED, failed, GRANTED, threw, type Failed, type Verdict } from '../../core/verdict.js';
import type { DenialReason } from '../../foundation/errors.js';
import { isAwaitable } from '../../foundation/type-checks.js';
import { factorsOfBoth, factorsOfEither } from '../../identity/missing-factors.js';
import { isDenial } from '../answer.js';
import { Fault } from './mistake.js';

/** One subject's evaluation of an expression. */
export interface Frame {
  readonly evaluation: Evaluation;
  /** The rules that the stream has opened for this expression, such as that of a `hasPermission`. */
  readonly asks: Map<Askable, Ask>;
  readonly description: string;
  readonly subject: unknown;
  /** The first reason that a bean or a permission gave for a denial. */
  reason: DenialReason | undefined;
  /** The factors that its checks have missed. */
  factors: readonly string[] | undefined;
  /** Whether the value so far rests on a comparison that could not be made. */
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

/** A frame for a part whose doubts must be told from the others'. */
export function branch(frame: Frame): Frame {
  return { ...frame, doubt: false };
}

/** Gives a value, or a `Pending` one. `self` is `#this`. */
export type Evaluate = (frame: Frame, self: unknown) => unknown;

/** Takes the value so far, and gives the next value, or a `Pending` one. */
export type Step = (value: unknown, frame: Frame, self: unknown) => unknown;

/** Most values are primitives, which the `typeof` settles faster than `instanceof` does. */
export function isPending(value: unknown): value is Pending<unknown> {
  return typeof value === 'object' && value instanceof Pending;
}

/** A verdict of failure on its way up: thrown in a synchronous part, and a `Pending` one's result. */
export class Aborted extends Error {
  constructor(readonly failure: Failed) {
    super();
  }
}

/** The verdict on whatever an evaluation threw. */
export function failureOf(error: unknown, { description }: Frame): Failed {
  if (error instanceof Aborted) return error.failure;
  if (!(error instanceof Fault)) return threw(description, error);
  return failed('RULE_FAILED', `The rule ${description} failed: ${error.message}.`);
}

/** The rest of a run of steps. Every wait reports straight to it, so that no deep stack builds up. */
class RemainingSteps extends Pending<unknown> {
  constructor(
    private readonly steps: readonly Step[],
    private index: number,
    private readonly frame: Frame,
    self: unknown,
  ) {
    super(self);
  }

  override settle(arrived: unknown): void {
    const { steps, frame } = this;
    let value = arrived;
    try {
      while (this.index < steps.length && !isPending(value) && !(value instanceof Aborted)) {
        value = (steps[this.index++] as Step)(value, frame, this.subject);
      }
    } catch (error) {
      value = new Aborted(failureOf(error, frame));
    }
    if (isPending(value)) value.listen(this);
    else super.settle(value);
  }
}

function later(
  first: Pending<unknown>,
  steps: readonly Step[],
  index: number,
  frame: Frame,
  self?: unknown,
): Pending<unknown> {
  const rest = new RemainingSteps(steps, index, frame, self);
  first.listen(rest);
  return rest;
}

/** Runs `steps` over `start`, waiting wherever one has to. */
export function run(start: unknown, steps: readonly Step[], frame: Frame, self: unknown): unknown {
  let value = start;
  for (let index = 0; index < steps.length; index++) {
    if (isPending(value)) return later(value, steps, index, frame, self);
    value = (steps[index] as Step)(value, frame, self);
  }
  return value;
}

/** Goes on with `next` once `value` is there. */
export function after(value: unknown, frame: Frame, next: (value: unknown) => unknown): unknown {
  return isPending(value) ? later(value, [next], 0, frame) : next(value);
}

/** Evaluates every item before waiting for any, so that their questions share batches. */
export function evaluateAll<T>(
  items: readonly T[],
  frame: Frame,
  evaluate: (item: T, frame: Frame) => unknown,
): unknown {
  const values = items.map((item) => {
    const own = branch(frame);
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
      missing = arrived instanceof Aborted ? 0 : missing - 1;
      if (missing === 0) all.settle(arrived instanceof Aborted ? arrived : values);
    };
    if (isPending(value)) value.listen({ settle });
  });
  return all;
}

function isGranted(verdict: unknown, frame: Frame): boolean {
  const given = verdict as Verdict;
  if (given.kind === 'failed') throw new Aborted(given);
  if (given.kind === 'granted') return true;
  frame.reason ??= given.reason;
  frame.factors = factorsOfEither(frame.factors, given.factors);
  frame.doubt ||= given.doubtful;
  return false;
}

const TO_BOOLEAN = [isGranted];

/** A rule's outcome as a boolean. */
export function booleanOf(outcome: Outcome, frame: Frame): unknown {
  if (outcome === GRANTED || outcome === DENIED) return outcome === GRANTED;
  if (outcome.kind !== 'pending') return isGranted(outcome, frame);
  return later(outcome, TO_BOOLEAN, 0, frame);
}

/** Asks a rule, and gives its answer as a boolean, or a `Pending` one. */
export function askRule(rule: Askable, subject: unknown, frame: Frame): unknown {
  let ask = frame.asks.get(rule);
  if (!ask) frame.asks.set(rule, (ask = rule.open(frame.evaluation, SETTLE_TICKET)));
  return booleanOf(outcomeOf(ask, subject), frame);
}

const NOT_READ = Symbol('not read');

/** Calls user code under the stream's timeout and concurrency limit, and awaits what it gives. */
export function callOut(fn: () => unknown, frame: Frame): unknown {
  let result: unknown = NOT_READ;
  const read = (value: unknown): Verdict => {
    result = value;
    return GRANTED;
  };
  const { description, evaluation } = frame;
  const outcome = outcomeOf(
    openFunction({ description, fn, read }, evaluation, SETTLE_TICKET),
    undefined,
  );
  return after(booleanOf(outcome, frame), frame, (direct) =>
    result === NOT_READ ? direct : admit(result, frame),
  );
}

/** Lets a value in from user code. Left as it is, a Promise or a denial would differ from `false`. */
export function admit(value: unknown, frame: Frame): unknown {
  if (typeof value === 'function') throw new Fault('a function is not a value; call it with ()');
  if (typeof value !== 'object' || value === null) return value;
  if (isAwaitable(value)) {
    // It may have to queue, and must not reject unheard meanwhile.
    if (isPromise(value)) value.catch(() => undefined);
    return callOut(() => value, frame);
  }
  if (!isDenial(value)) return value;
  frame.reason ??= value.reason;
  return false;
}
