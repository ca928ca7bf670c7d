import type { FieldsCheck } from '../streams/fields/check.js';
import { isObservable } from 'rxjs';
import { checkValue, ValueGuard } from '../streams/adapters/values.js';
import type { Call } from '../core/call.js';
import { isMap } from '../foundation/built-ins.js';
import { throwConfigError } from '../foundation/validate.js';
import { inScope } from '../identity/scope.js';
import { collectionLike, isCollection } from '../streams/each/members.js';
import { screenEntries } from '../streams/each/screen.js';
import { isSource } from '../streams/sources/take.js';
import { argumentIndex, type ValueStep } from './plan.js';
import { guardResult } from './result.js';

/** Whether rules judge the value element by element. */
export function isStream(value: unknown): boolean {
  return isObservable(value) || isSource(value);
}

/**
 * Runs the checks of a call's arguments, or of its result, one after another. It stays synchronous
 * for as long as the rules answer synchronously. The owner must be in scope for `run`.
 */
export class Checklist {
  /** Whether a rule denied, and `value` is the fallback that its `onDenied` gave. */
  hasFallback = false;
  private index = 0;
  private waiting: ValueGuard | undefined = undefined;

  /** Each filter replaces `call` or `value` with a filtered copy. */
  constructor(
    private readonly steps: readonly ValueStep[],
    public call: Call,
    public value?: unknown,
  ) {}

  /**
   * Runs checks until one has to wait. Returns whether all are done, and throws on a denial or a
   * failure.
   */
  run(): boolean {
    for (; this.index < this.steps.length; this.index++) {
      const step = this.steps[this.index] as ValueStep;
      const guard = this.waiting ?? this.begin(step);
      if (!guard) continue;
      this.waiting = guard.ending ? undefined : guard;
      if (this.waiting) return false;
      this.take(step, guard);
    }
    return true;
  }

  /**
   * Runs the remaining checks, and then calls `done` as the owner. An error from a check or from
   * `done` goes to `fail`.
   */
  finish(done: () => void, fail: (error: unknown) => void): void {
    try {
      if (this.run()) done();
    } catch (error) {
      fail(error);
    }
    if (!this.waiting) return;
    this.waiting.onEnd = () => {
      inScope(this.call.owner, () => {
        this.finish(done, fail);
      });
    };
  }

  cancel(): void {
    this.waiting?.cancel();
  }

  private begin(step: ValueStep): ValueGuard | undefined {
    const { call } = this;
    const { name, check } = step;
    if (check.onDiscard && !isStream(this.filtered(step))) {
      const fix = 'Leave it out, or give the elements as a stream: a value is kept or lost whole.';
      throwConfigError(
        `${name} onDiscard of ${call.method ?? 'a function'}`,
        this.filtered(step),
        fix,
      );
    }
    if (check.role === 'authorize') {
      const outcome = checkValue(check, call, name === 'preAuthorize' ? call.args : this.value);
      return typeof outcome === 'boolean' ? undefined : outcome;
    }
    const collection = this.filtered(step);
    if (isStream(collection)) {
      this.replace(step, guardResult(collection, { each: [check], watches: [], call }));
      return undefined;
    }
    if (check.step) {
      const { stepForCollection } = check as Partial<FieldsCheck>;
      const forValue = (isCollection(collection) && stepForCollection) || check.step;
      return new ValueGuard(check, call, [collection], forValue);
    }
    if (!isCollection(collection)) {
      const fix =
        "Only a stream, an array, a Set or a Map can be filtered. For one inside, say each: 'items' with keep.";
      throwConfigError(`${name} of ${call.method ?? 'a function'}`, collection, fix);
    }
    // The collection is copied, because a rule might change it.
    const members = [...collection];
    if (!isMap(collection)) return new ValueGuard(check, call, members);
    screenEntries(name, collection);
    return new ValueGuard({ ...check, screen: undefined }, call, members);
  }

  private take(step: ValueStep, guard: ValueGuard): void {
    const kept = guard.result();
    if (step.check.role === 'filter') {
      const given = this.filtered(step) as object;
      this.replace(step, step.check.step ? kept[0] : collectionLike(given, kept));
    } else if (guard.hasFallback) {
      [this.value] = kept;
      this.hasFallback = true;
      // The fallback of `preAuthorize` is the result of the call, so no other rule is asked.
      if (step.name === 'preAuthorize') this.index = this.steps.length;
    } else if (step.check.step) [this.value] = kept;
  }

  private filtered(step: ValueStep): unknown {
    const { args, method } = this.call;
    return step.name === 'preFilter' ? args[argumentIndex(step, args.length, method)] : this.value;
  }

  private replace(step: ValueStep, kept: unknown): void {
    const { call } = this;
    if (step.name !== 'preFilter') this.value = kept;
    else {
      const args = call.args.with(argumentIndex(step, call.args.length, call.method), kept);
      this.call = { ...call, args: Object.freeze(args) };
    }
  }
}
