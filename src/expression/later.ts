import { isDeferred } from '../foundation/shapes.js';
import type { DenialReason } from '../foundation/errors.js';
import { isDenial } from '../rules/answer.js';
import type { Check, Evaluation } from '../rules/evaluation.js';
import { failed, GRANTED, threw, type Failed } from '../rules/verdict.js';
import type { Outcome } from '../rules/pending.js';
import { Fault } from './mistake.js';

/** One subject's evaluation of an expression. */
export interface Frame {
  readonly evaluation: Evaluation;
  readonly description: string;
  /** The stream's checks behind `hasRole`, `hasPermission` and the like. */
  readonly checks: Map<object, Check>;
  readonly subject: unknown;
  /** The first reason that a bean or a permission gave for a denial. */
  reason: DenialReason | undefined;
}

/** Gives a value or a `Later`. `self` is `#this`. */
export type Evaluate = (frame: Frame, self: unknown) => unknown;

/** Takes the value so far, and gives the next value or a `Later`. */
export type Step = (value: unknown, frame: Frame, self: unknown) => unknown;

/** A value still to come, with no Promise. Its one listener is set before it can settle. */
export class Later {
  private onValue: ((value: unknown) => void) | undefined;
  private onFailure: ((failure: Failed) => void) | undefined;

  listen(onValue: (value: unknown) => void, onFailure: (failure: Failed) => void): void {
    this.onValue = onValue;
    this.onFailure = onFailure;
  }

  resolve(value: unknown): void {
    this.onValue?.(value);
  }

  readonly reject = (failure: Failed): void => {
    this.onFailure?.(failure);
  };
}

/** Most values are primitives, which the `typeof` settles faster than `instanceof` does. */
export function isLater(value: unknown): value is Later {
  return typeof value === 'object' && value instanceof Later;
}

/** Carries a verdict of failure up through synchronous evaluation. */
class Aborted extends Error {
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

/** Runs `steps` over `start`, waiting wherever one has to. */
export function run(start: unknown, steps: readonly Step[], frame: Frame, self: unknown): unknown {
  let value = start;
  for (let index = 0; index < steps.length; index++) {
    if (isLater(value)) return finishLater(value, steps.slice(index), frame, self);
    value = (steps[index] as Step)(value, frame, self);
  }
  return value;
}

// Every wait reports straight to `result`, so a long run of them builds no deep stack.
function finishLater(first: Later, steps: readonly Step[], frame: Frame, self: unknown): Later {
  const result = new Later();
  let index = 0;
  const resume = (arrived: unknown): void => {
    let value = arrived;
    try {
      while (index < steps.length && !isLater(value)) {
        value = (steps[index++] as Step)(value, frame, self);
      }
    } catch (error) {
      result.reject(failureOf(error, frame));
      return;
    }
    if (isLater(value)) value.listen(resume, result.reject);
    else result.resolve(value);
  };
  first.listen(resume, result.reject);
  return result;
}

/** Goes on with `next` once `value` is there. */
export function after(value: unknown, frame: Frame, next: (value: unknown) => unknown): unknown {
  return isLater(value) ? finishLater(value, [next], frame, undefined) : next(value);
}

/** Evaluates every item before waiting for any, so that their questions share batches. */
export function evaluateAll<T>(items: readonly T[], evaluate: (item: T) => unknown): unknown {
  const values = new Array<unknown>(items.length);
  let result: Later | undefined;
  let missing = 0;
  let over = false;
  const reject = (failure: Failed): void => {
    if (!over) result?.reject(failure);
    over = true;
  };
  items.forEach((item, index) => {
    const value = (values[index] = evaluate(item));
    if (!isLater(value)) return;
    result ??= new Later();
    missing++;
    value.listen((arrived) => {
      values[index] = arrived;
      if (--missing === 0) result?.resolve(values);
    }, reject);
  });
  return result ?? values;
}

/** Turns a check's outcome into a value, which `read` gives once the verdict is not a failure. */
function valueOf(outcome: Outcome, frame: Frame, read: (granted: boolean) => unknown): unknown {
  if (outcome.kind === 'failed') throw new Aborted(outcome);
  if (outcome.kind === 'denied') frame.reason ??= outcome.reason;
  if (outcome.kind !== 'pending') return read(outcome.kind === 'granted');
  const later = new Later();
  outcome.listen({
    settle(verdict) {
      if (verdict.kind === 'failed') later.reject(verdict);
      else later.resolve(valueOf(verdict, frame, read));
    },
  });
  return later;
}

const itself = (granted: boolean): boolean => granted;

/** A check's outcome as a boolean. */
export function booleanOf(outcome: Outcome, frame: Frame): unknown {
  return valueOf(outcome, frame, itself);
}

/** Calls user code under the stream's timeout and concurrency limit, and awaits what it gives. */
export function callOut(fn: () => unknown, frame: Frame): unknown {
  let result: unknown;
  const read = (value: unknown): typeof GRANTED => {
    result = value;
    return GRANTED;
  };
  const outcome = frame.evaluation.ask({ description: frame.description, fn, read }, undefined);
  return after(
    valueOf(outcome, frame, () => result),
    frame,
    (value) => admit(value, frame),
  );
}

/** Lets a value in from user code. Left as it is, a Promise or a denial would differ from `false`. */
export function admit(value: unknown, frame: Frame): unknown {
  if (typeof value === 'function') throw new Fault('a function is not a value; call it with ()');
  if (typeof value !== 'object' || value === null) return value;
  if (isDeferred(value)) {
    // It may have to queue, and must not reject unheard meanwhile.
    if (value instanceof Promise) value.catch(() => undefined);
    return callOut(() => value, frame);
  }
  if (!isDenial(value)) return value;
  frame.reason ??= value.reason;
  return false;
}
