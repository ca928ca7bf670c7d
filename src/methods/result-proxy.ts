import { EventEmitter } from 'node:events';
import { firstValueFrom, from, type Observable } from 'rxjs';
import type { GuardedSource } from '../streams/adapters/guarded-source.js';
import { iterableOf } from '../streams/adapters/guarded-iterable.js';
import type { Call } from '../core/call.js';
import type { WatchCheck } from '../streams/checks.js';
import type { ValueCheck } from '../streams/adapters/values.js';
import { endingOf } from '../core/lifetime.js';
import { ConfigurationError } from '../foundation/errors.js';
import { GUARDED, invoke, isPlainPromise, isThenable, tagOf } from '../foundation/type-checks.js';
import {
  callbacksThrough,
  isPromiseMethod,
  mapArguments,
  ProxyPolicy,
  type AnyFunction,
  type ArgumentMapper,
} from '../foundation/proxy.js';
import { inScope } from '../identity/scope.js';
import { CLOSE_METHODS } from '../streams/sources/closing-by-name.js';
import { isIterator } from '../streams/sources/cursor.js';
import { ixPrototypeOf } from '../streams/sources/ix-iterable.js';
import { LIFETIME, observables, whileWatched } from './layers.js';

/** The checks for a stream that a function has returned. */
export interface ResultChecks {
  /** The rules for each element, nearest to the source first. */
  readonly each: readonly ValueCheck[];
  readonly watches: readonly WatchCheck[];
  readonly call: Call;
}

type Guard = (value: unknown, checks: ResultChecks) => unknown;

const ITERATOR_METHODS: readonly PropertyKey[] = ['next', 'return', 'throw'];
const READ_METHODS: readonly PropertyKey[] = ['next', 'read', 'toArray'];
const END_EVENTS: readonly unknown[] = ['error', 'end', 'close'];

/**
 * Whether a property of a stream, such as `total`, is of a type that cannot hold or name an
 * element.
 */
export function isScalar(value: unknown): boolean {
  return value === null || ['undefined', 'boolean', 'number', 'bigint'].includes(typeof value);
}

function throwWithheld(key: PropertyKey, { call }: ResultChecks, why: string): never {
  throw new ConfigurationError(
    `The result of ${call.method ?? 'a function'}`,
    `a use of its ${String(key)}, which ${why}`,
    'Read it with for await. Return anything else beside it, and guard the stream with an operator.',
  );
}

/**
 * What the caller gets for a member of a stream whose elements have rules. Any member that could
 * reveal an element throws: a field when it is read, and a method when it is called.
 */
function withholdUnlessScalar(member: unknown, key: PropertyKey, checks: ResultChecks): unknown {
  if (isScalar(member) || key === Symbol.toStringTag) return member;
  // Other libraries read these members to learn what sort of stream they have, so reading must not
  // throw.
  if (typeof key === 'symbol' || String(key).startsWith('_') || key in EventEmitter.prototype) {
    return undefined;
  }
  const fail = (): never =>
    throwWithheld(key, checks, 'could show elements that no rule has judged');
  return typeof member === 'function' ? fail : fail();
}

/**
 * Wraps a method of a stream whose elements have no rules. The method works for as long as the
 * stream may be read.
 */
function guardMethod(
  original: object,
  key: PropertyKey,
  method: AnyFunction,
  checks: ResultChecks,
  guardListener: ArgumentMapper,
): AnyFunction {
  const { watches, call } = checks;
  const whileAllowed = (answer: Observable<unknown>): Promise<unknown> =>
    firstValueFrom(whileWatched(observables.guard(answer, LIFETIME, call), watches, call));

  return (...args) => {
    const callback = args.findLast((argument) => typeof argument === 'function') as
      AnyFunction | undefined;
    const listens = key in EventEmitter.prototype;
    if (callback && watches.length > 0 && !(listens && END_EVENTS.includes(args[0]))) {
      throwWithheld(key, checks, 'takes a callback that whileAuthorized cannot hold back');
    }
    if (listens) {
      // A listener for the stream's ending must still be called when the owner has expired.
      const passed = END_EVENTS.includes(args[0])
        ? args
        : mapArguments(original, key, args, guardListener);
      return Reflect.apply(method, original, passed);
    }
    const reads = READ_METHODS.includes(key);
    if (callback && key === 'read') {
      const done = (...outcome: unknown[]): unknown => {
        const ending = endingOf(LIFETIME, call);
        return ending ? callback(ending.error) : callback(...outcome);
      };
      return Reflect.apply(method, original, args.with(args.lastIndexOf(callback), done));
    }
    const ending = endingOf(LIFETIME, call);
    if (ending && (reads || tagOf(method) === 'AsyncFunction')) {
      return Promise.reject(ending.error as Error);
    }
    if (ending) throw ending.error;
    const result = inScope(call.owner, () => Reflect.apply(method, original, args));
    if (!isPlainPromise(result)) return result;
    // If a denial comes first, nothing else will handle this Promise's rejection.
    result.catch(() => undefined);
    return whileAllowed(from(result));
  };
}

/**
 * The members by which the result is iterated. They read from `guarded`, and not from the original.
 */
function streamMembers(original: object, guarded: GuardedSource): Map<PropertyKey, unknown> {
  const ix = ixPrototypeOf(original);
  const hasNext = isIterator(original);
  const isOneIterator = hasNext && guarded.oneShot && !ix;
  const stream: object = isOneIterator
    ? guarded.iterate()
    : iterableOf(guarded, ix ?? Object.prototype);
  const keys = [
    Symbol.asyncIterator,
    ...(hasNext ? ITERATOR_METHODS : []),
    ...(ix ? Reflect.ownKeys(ix) : []),
  ];
  const members = new Map<PropertyKey, unknown>();
  for (const key of keys) {
    if (key === 'constructor' || typeof Reflect.get(stream, key) !== 'function') continue;
    members.set(key, (...args: unknown[]) => invoke(stream, key, ...args));
  }
  return members.set(GUARDED, stream);
}

/**
 * A proxy for a page, a cursor or a query that a secured function has returned. Iterating over the
 * proxy reads `guarded`. The other members stay usable as far as they cannot bypass the checks, and
 * what the methods return goes through `guard`.
 */
export class ResultProxy extends ProxyPolicy {
  private readonly streamMembers: Map<PropertyKey, unknown>;
  private readonly hasElementRules: boolean;
  /** Drops events once the owner has ended: a closed source may still emit the rest of a chunk. */
  private readonly guardListener = callbacksThrough((callback, self, args) =>
    endingOf(LIFETIME, this.checks.call) ? undefined : Reflect.apply(callback, self, args),
  );

  constructor(
    original: object,
    guarded: GuardedSource | undefined,
    private readonly checks: ResultChecks,
    private readonly guard: Guard,
  ) {
    super(original);
    this.streamMembers = guarded
      ? streamMembers(original, guarded)
      : new Map<PropertyKey, unknown>();
    this.hasElementRules = checks.each.length > 0;
  }

  protected override read(key: PropertyKey): unknown {
    if (key === GUARDED) return Reflect.get(this.streamMembers.get(key) ?? {}, key);
    return this.streamMembers.get(key) ?? super.read(key);
  }

  protected override has(key: PropertyKey): boolean {
    return this.streamMembers.has(key) || (key !== GUARDED && super.has(key));
  }

  protected override ownKeys(): (string | symbol)[] {
    const keys = super.ownKeys();
    return this.hasElementRules
      ? keys.filter((key) => isScalar(Reflect.get(this.target, key)))
      : keys;
  }

  protected override field(value: unknown, key: PropertyKey): unknown {
    return this.hasElementRules ? withholdUnlessScalar(value, key, this.checks) : value;
  }

  protected method(method: AnyFunction, key: PropertyKey): unknown {
    const { target, checks } = this;
    if (CLOSE_METHODS.includes(key)) {
      return (...args: unknown[]) => this.afterClosing(Reflect.apply(method, target, args));
    }
    if (this.hasElementRules) return withholdUnlessScalar(method, key, checks);
    if (isPromiseMethod(key) && isThenable(target)) {
      return (...handlers: unknown[]) => invoke(this.awaitAsOwner(), key, ...handlers);
    }
    const guarded = guardMethod(target, key, method, checks, this.guardListener);
    return (...args: unknown[]) => this.guardReturned(guarded(...args));
  }

  private awaitAsOwner(): Promise<unknown> {
    return inScope(this.checks.call.owner, async () =>
      this.guardReturned(await Promise.resolve(this.target)),
    );
  }

  private guardReturned(result: unknown): unknown {
    if (isPlainPromise(result)) return result.then((later) => this.guardReturned(later));
    return this.keepChaining(result, (value) => this.guard(value, this.checks));
  }

  /**
   * A method such as `close` may always be called. But only its name says that it closes, so it
   * might return elements. If elements have rules, the caller gets its result only if that is a
   * scalar.
   */
  private afterClosing(result: unknown): unknown {
    return this.keepChaining(result, (value) => {
      if (isThenable(value))
        return Promise.resolve(value).then((later) => this.afterClosing(later));
      return this.hasElementRules && !isScalar(value) ? undefined : value;
    });
  }
}
