// Other code may replace one of our wrappers with its own function, which then "hides" the wrapper.
// That function may be a decorator that calls the wrapper, or a mixin's method that does not. The
// two cannot be told apart beforehand, so the function is given the wrapper's rules too. So that
// each rule is asked only once, this file watches whether a call does reach the hidden wrapper.
import { isPromise } from '../foundation/built-ins.js';
import { isStream } from './checklist.js';
import { NOTHING, type Step } from '../core/step.js';
import { stepOf } from '../streams/stream-guard.js';
import { AsyncLocalStorage } from 'node:async_hooks';
import { isObservable, Observable } from 'rxjs';
import type { ValueCheck } from '../streams/adapters/values.js';
import type { Call } from '../core/call.js';
import { processWide } from '../foundation/process-wide.js';
import { isAsyncIterable, isGenerator, isObject } from '../foundation/type-checks.js';
import { ProxyPolicy, type AnyFunction } from '../foundation/proxy.js';
import { LIFETIME } from './layers.js';
import type { Body, Plan } from './plan.js';
import type { ReturnKind } from './return-kind.js';

/** One granted run of the function that hides a wrapper. */
interface OuterRun {
  readonly hidden: object;
  readonly call: Call;
  /** Whether the hidden wrapper has been called. Only its first call is part of the run. */
  wasReached: boolean;
  /** Says that the hidden wrapper has checked a result, or an element of one. */
  readonly checked: () => void;
}

const outerRuns = processWide('outer runs', () => new AsyncLocalStorage<OuterRun>());

/** Makes each `next` of an async generator a part of the outer run. */
class GeneratorInRun extends ProxyPolicy {
  constructor(
    generator: object,
    private readonly run: OuterRun,
  ) {
    super(generator);
  }

  protected method(method: AnyFunction, key: PropertyKey): unknown {
    if (key === Symbol.asyncIterator) return () => this.proxy;
    const bound = method.bind(this.target);
    return key === 'next' ? (value: unknown) => outerRuns.run(this.run, bound, value) : bound;
  }
}

/**
 * An Observable or a generator may call the wrapper only when it is read, which is still part of
 * the run.
 */
function continueRunWhenRead(run: OuterRun, result: unknown): unknown {
  if (isObservable(result)) {
    return new Observable((subscriber) => outerRuns.run(run, () => result.subscribe(subscriber)));
  }
  if (!isGenerator(result) || !isAsyncIterable(result)) return result;
  return new GeneratorInRun(result, run).proxy;
}

const CHECKED_INSIDE = Symbol('checked inside');

/**
 * A copy of the check that does not ask about an element that arrives while `checkedInside` is
 * true.
 */
function skipWhile(checkedInside: () => boolean, check: ValueCheck): ValueCheck {
  const inner = stepOf(check);
  const step: Step = {
    open(evaluation, listener) {
      const ask = inner.open(evaluation, listener);
      return (element, ticket) => (checkedInside() ? CHECKED_INSIDE : ask(element, ticket));
    },
    hasOutput: (result) => result === CHECKED_INSIDE || inner.hasOutput(result),
    output: (element, result, evaluation) =>
      result === CHECKED_INSIDE ? element : inner.output(element, result, evaluation),
  };
  return { ...check, step };
}

/**
 * Runs a call of the function that hides a wrapper. The result is checked unless the hidden wrapper
 * has already given a result. A result that comes before the wrapper's is always checked: a cache
 * that refreshes in the background gives such a result.
 */
export function callAround(
  hidden: object,
  kind: ReturnKind,
  plan: Plan,
  call: Call,
  body: Body,
): unknown {
  // A stream runs its body once for each subscription. Checks are skipped only if every run was
  // checked inside.
  let [runs, checkedRuns] = [0, 0];
  const checkedInside = (): boolean => runs > 0 && checkedRuns === runs;
  const outer: Plan = {
    ...plan,
    get each() {
      return checkedInside() ? [] : plan.each.map((check) => skipWhile(checkedInside, check));
    },
    get after() {
      return checkedInside() ? [] : plan.after;
    },
  };
  return kind(outer, call, (granted) => {
    runs++;
    let isChecked = false;
    const checked = (): void => {
      if (!isChecked) checkedRuns++;
      isChecked = true;
    };
    const run: OuterRun = { hidden, call: granted, wasReached: false, checked };
    const result = outerRuns.run(run, body, granted);
    return run.wasReached ? result : continueRunWhenRead(run, result);
  });
}

/** A copy of the check that calls `checked` whenever it delivers an element. */
function withDeliveryListener(checked: () => void, check: ValueCheck): ValueCheck {
  const inner = stepOf(check);
  const output: Step['output'] = (element, result, evaluation) => {
    const delivered = inner.output(element, result, evaluation);
    if (delivered !== NOTHING) checked();
    return delivered;
  };
  const [open, hasOutput] = [inner.open.bind(inner), inner.hasOutput.bind(inner)];
  return { ...check, step: { open, hasOutput, output } };
}

/**
 * Runs a call of a wrapper. If a function that hides it is making this call, no rule is asked
 * twice.
 */
export function callWithin(
  wrapping: object,
  plan: Plan,
  call: Call,
  run: (plan: Plan) => unknown,
): unknown {
  const outer = outerRuns.getStore();
  if (outer?.hidden !== wrapping || outer.wasReached) return run(plan);
  outer.wasReached = true;
  const each = plan.each.map((check, index) =>
    index === plan.each.length - 1 ? withDeliveryListener(outer.checked, check) : check,
  );
  const result = run({ ...withoutRepeats(plan, call, outer), each });
  const checkedUnlessStream = (value: unknown): void => {
    if (!isStream(value)) outer.checked();
  };
  if (isPromise(result)) result.then(checkedUnlessStream, () => undefined);
  else checkedUnlessStream(result);
  return result;
}

/**
 * The plan without the checks before the body, if the outer run has just been granted the very same
 * call.
 */
function withoutRepeats(plan: Plan, call: Call, outer: OuterRun): Plan {
  const { owner, target, args } = outer.call;
  // The outer function may have changed an object among the arguments, so a rule that reads one is
  // asked again.
  const isSameCall =
    owner === call.owner &&
    target === call.target &&
    (!plan.showsArguments ||
      (args.length === call.args.length &&
        args.every((argument, index) => argument === call.args[index] && !isObject(argument))));
  return isSameCall
    ? { ...plan, watches: [], preFilters: [], before: [], starts: [LIFETIME] }
    : plan;
}
