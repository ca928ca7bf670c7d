// Calls from an expression to other rules and to user code.
import type { Askable } from '../../core/asking.js';
import { openFunction } from '../../core/function-rule.js';
import { DENIED, GRANTED, type Verdict } from '../../core/verdict.js';
import { isPromise } from '../../foundation/built-ins.js';
import { isAwaitable } from '../../foundation/type-checks.js';
import { factorsOfEither } from '../../identity/missing-factors.js';
import { isDenial } from '../answer.js';
import { outcomeOf, SETTLE_TICKET, type Outcome } from '../../core/pending.js';
import { ExpressionError } from './errors.js';
import { after, continueLater, RuleFailure, type Frame } from './stages.js';

function isGranted(verdict: unknown, frame: Frame): boolean {
  const given = verdict as Verdict;
  if (given.kind === 'failed') throw new RuleFailure(given);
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
  return continueLater(outcome, TO_BOOLEAN, 0, frame);
}

/** Asks a rule, and gives its answer as a boolean, or a `Pending` one. */
export function askRule(rule: Askable, subject: unknown, frame: Frame): unknown {
  let ask = frame.asks.get(rule);
  if (!ask) frame.asks.set(rule, (ask = rule.open(frame.evaluation, SETTLE_TICKET)));
  return booleanOf(outcomeOf(ask, subject), frame);
}

const NOT_READ = Symbol('not read');

/** Calls user code under the stream's timeout and concurrency limit, and awaits what it gives. */
export function callUserCode(fn: () => unknown, frame: Frame): unknown {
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
    result === NOT_READ ? direct : fromUserCode(result, frame),
  );
}

/**
 * Converts a value from user code: a Promise is awaited, and `deny(...)` becomes false. Otherwise
 * both would be objects, for which `!= false` is true.
 */
export function fromUserCode(value: unknown, frame: Frame): unknown {
  if (typeof value === 'function')
    throw new ExpressionError('a function is not a value; call it with ()');
  if (typeof value !== 'object' || value === null) return value;
  if (isAwaitable(value)) {
    // The Promise may wait for a free slot. A rejection meanwhile must not count as unhandled.
    if (isPromise(value)) value.catch(() => undefined);
    return callUserCode(() => value, frame);
  }
  if (!isDenial(value)) return value;
  frame.reason ??= value.reason;
  return false;
}
