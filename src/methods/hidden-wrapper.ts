// Other code may put its own function in the place of one of our wrappers. That may be a decorator which
// calls the wrapper, or a mixin's method which does not. Nothing tells the two apart beforehand, so the
// function gets the wrapper's rules again. To ask each rule only once, this watches whether a call does
// reach the hidden wrapper.
import { AsyncLocalStorage } from 'node:async_hooks';
import { isObservable, Observable } from 'rxjs';
import type { ValueCheck } from '../streams/adapters/values.js';
import type { Call } from '../core/call.js';
import { grantedAs } from '../core/verdict.js';
import { processWide } from '../foundation/process-wide.js';
import { invoke, isAsyncIterable, isGenerator, isObject } from '../foundation/type-checks.js';
import { proxyOf } from '../foundation/proxy.js';
import { LIFETIME } from './layers.js';
import type { Body, Plan } from './plan.js';
import type { ReturnKind } from './return-kind.js';

/** One granted run of the function that hides a wrapper. */
interface OuterRun {
  readonly hidden: object;
  readonly call: Call;
  /** Tells it that the hidden wrapper has been called. Unset once it has been. */
  reached: (() => void) | undefined;
}

const outerRuns = processWide('outer runs', () => new AsyncLocalStorage<OuterRun>());

/** An Observable or a generator may call the wrapper only when it is read, which is still part of the run. */
function continuing(run: OuterRun, result: unknown): unknown {
  if (isObservable(result)) {
    return new Observable((subscriber) => outerRuns.run(run, () => result.subscribe(subscriber)));
  }
  if (!isGenerator(result) || !isAsyncIterable(result)) return result;
  const next = (value: unknown): unknown => outerRuns.run(run, invoke, result, 'next', value);
  const view: object = proxyOf(result, (key) => {
    if (key === Symbol.asyncIterator) return () => view;
    const member: unknown = key === 'next' ? next : Reflect.get(result, key);
    return typeof member === 'function' ? member.bind(result) : member;
  });
  return view;
}

/** Runs a call of the function that hides a wrapper. Its result is checked unless the wrapper did that. */
export function callAround(
  hidden: object,
  kind: ReturnKind,
  plan: Plan,
  call: Call,
  body: Body,
): unknown {
  // A stream runs its body for each subscription, and every one of them must have reached the wrapper.
  let [runs, reached] = [0, 0];
  const checkedInside = (): boolean => runs > 0 && reached === runs;
  const unlessCheckedInside = (check: ValueCheck): ValueCheck => ({
    ...check,
    rule: {
      ...check.rule,
      judge: (element, evaluation) =>
        checkedInside() ? grantedAs(() => element) : check.rule.judge(element, evaluation),
    },
  });
  const outer: Plan = {
    ...plan,
    get each() {
      return checkedInside() ? [] : plan.each.map(unlessCheckedInside);
    },
    get after() {
      return checkedInside() ? [] : plan.after;
    },
  };
  return kind(outer, call, (granted) => {
    runs++;
    const run: OuterRun = { hidden, call: granted, reached: () => reached++ };
    const result = outerRuns.run(run, body, granted);
    return run.reached ? continuing(run, result) : result;
  });
}

/** What is left for a wrapper to check, given what the function that hides it has just been granted. */
export function planWithin(wrapping: object, plan: Plan, call: Call): Plan {
  const outer = outerRuns.getStore();
  if (outer?.hidden !== wrapping || !outer.reached) return plan;
  outer.reached();
  outer.reached = undefined;
  const { owner, target, args } = outer.call;
  // An object may have been changed on the way, so a rule that reads it is asked again.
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
