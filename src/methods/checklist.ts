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
import { argumentIndex, type ValueDeclaration } from './plan.js';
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
    private readonly items: readonly ValueDeclaration[],
    public call: Call,
    public value?: unknown,
  ) {}

  /** Runs checks until one must wait. Returns whether all are done. A denial or failure throws. */
  run(): boolean {
    for (; this.index < this.items.length; this.index++) {
      const item = this.items[this.index] as ValueDeclaration;
      const guard = this.waiting ?? this.begin(item);
      if (!guard) continue;
      this.waiting = guard.ending ? undefined : guard;
      if (this.waiting) return false;
      this.take(item, guard);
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

  private begin(item: ValueDeclaration): ValueGuard | undefined {
    const { call } = this;
    const { name, check } = item;
    if (check.onDiscard && !isStream(this.filtered(item))) {
      const fix = 'Leave it out, or give the elements as a stream: a value is kept or lost whole.';
      throwConfigError(
        `${name} onDiscard of ${call.method ?? 'a function'}`,
        this.filtered(item),
        fix,
      );
    }
    if (check.role === 'authorize') {
      const outcome = checkValue(check, call, name === 'preAuthorize' ? call.args : this.value);
      return typeof outcome === 'boolean' ? undefined : outcome;
    }
    const collection = this.filtered(item);
    if (isStream(collection)) {
      this.replace(item, guardResult(collection, { each: [check], watches: [], call }));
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

  private take(item: ValueDeclaration, guard: ValueGuard): void {
    const kept = guard.result();
    if (item.check.role === 'filter') {
      const given = this.filtered(item) as object;
      this.replace(item, item.check.step ? kept[0] : collectionLike(given, kept));
    } else if (guard.hasFallback) {
      [this.value] = kept;
      this.hasFallback = true;
      // The fallback of `preAuthorize` is the result of the call, so no other rule is asked.
      if (item.name === 'preAuthorize') this.index = this.items.length;
    } else if (item.check.step) [this.value] = kept;
  }

  private filtered(item: ValueDeclaration): unknown {
    const { args, method } = this.call;
    return item.name === 'preFilter' ? args[argumentIndex(item, args.length, method)] : this.value;
  }

  private replace(item: ValueDeclaration, kept: unknown): void {
    const { call } = this;
    if (item.name !== 'preFilter') this.value = kept;
    else {
      const args = call.args.with(argumentIndex(item, call.args.length, call.method), kept);
      this.call = { ...call, args: Object.freeze(args) };
    }
  }
}
