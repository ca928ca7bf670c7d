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
  languageMember,
  memberCache,
  removesOwnListener,
  proxyOf,
} from '../foundation/proxy.js';
import { inScope } from '../identity/scope.js';
import { CLOSERS } from '../streams/sources/closing-by-name.js';
import { isIterator } from '../streams/sources/cursor.js';
import { ixPrototypeOf } from '../streams/sources/ix-iterable.js';
import { LIFETIME, observables, whileWatched } from './layers.js';

/** What a stream that a function gave is checked against. */
export interface ResultChecks {
  /** The rules for each element, nearest to the source first. */
  readonly each: readonly ValueCheck[];
  readonly watches: readonly WatchCheck[];
  readonly call: Call;
}

type Guard = (value: unknown, checks: ResultChecks) => unknown;
type Method = (...args: unknown[]) => unknown;

const STEPS: readonly PropertyKey[] = ['next', 'return', 'throw'];
const CONTINUATIONS: readonly PropertyKey[] = ['then', 'catch', 'finally'];
const READS: readonly PropertyKey[] = ['next', 'read', 'toArray'];
const ENDINGS: readonly unknown[] = ['error', 'end', 'close'];

/** Whether a value beside a stream, such as a `total`, is too small to hold or name an element. */
export function isScalar(value: unknown): boolean {
  return value === null || ['undefined', 'boolean', 'number', 'bigint'].includes(typeof value);
}

function withheld(key: PropertyKey, { call }: ResultChecks, why: string): never {
  throw new ConfigurationError(
    `The result of ${call.method ?? 'a function'}`,
    `a use of its ${String(key)}, which ${why}`,
    'Read it with for await. Return anything else beside it, and guard the stream with an operator.',
  );
}

/** A member of a stream whose elements are judged: only what cannot show one is let out. */
function beside(member: unknown, key: PropertyKey, checks: ResultChecks): unknown {
  if (isScalar(member) || key === Symbol.toStringTag) return member;
  // Other libraries read these to learn what sort of stream they have.
  if (typeof key === 'symbol' || String(key).startsWith('_') || key in EventEmitter.prototype) {
    return undefined;
  }
  const refuse = (): never => withheld(key, checks, 'could show elements that no rule has judged');
  return typeof member === 'function' ? refuse : refuse();
}

/** A method of a stream whose elements are not judged: it works for as long as reading would. */
function forward(
  original: object,
  key: PropertyKey,
  method: Method,
  checks: ResultChecks,
  listener: (argument: unknown) => unknown,
): Method {
  const { watches, call } = checks;
  const whileAllowed = (answer: Observable<unknown>): Promise<unknown> =>
    firstValueFrom(whileWatched(observables.guard(answer, LIFETIME, call), watches, call));

  return (...args) => {
    const callback = args.findLast((argument) => typeof argument === 'function') as
      Method | undefined;
    const listens = key in EventEmitter.prototype;
    if (callback && watches.length > 0 && !(listens && ENDINGS.includes(args[0]))) {
      withheld(key, checks, 'takes a callback that whileAuthorized cannot hold back');
    }
    if (listens) {
      const asItIs = ENDINGS.includes(args[0]) || removesOwnListener(original, key, args);
      return Reflect.apply(method, original, asItIs ? args : args.map(listener));
    }
    const reads = READS.includes(key);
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
    // A denial may come first, and leave it with no handler.
    result.catch(() => undefined);
    return whileAllowed(from(result));
  };
}

/** The members that belong to the guarded stream itself. */
function streamMembers(original: object, guarded: GuardedSource): Map<PropertyKey, unknown> {
  const ix = ixPrototypeOf(original);
  const stepped = isIterator(original);
  const single = stepped && guarded.oneShot && !ix;
  const stream: object = single ? guarded.iterate() : iterableOf(guarded, ix ?? Object.prototype);
  const keys = [
    Symbol.asyncIterator,
    ...(stepped ? STEPS : []),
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
 * A view of a page, a cursor or a query that reads through `guarded`, and keeps as much of the rest
 * as cannot go round the checks. What its methods give goes through `guard`.
 */
export function viewOfResult(
  original: object,
  guarded: GuardedSource | undefined,
  checks: ResultChecks,
  guard: Guard,
): object {
  const own = guarded ? streamMembers(original, guarded) : new Map<PropertyKey, unknown>();
  const judged = checks.each.length > 0;
  const cached = memberCache();
  // A source that has been closed may still emit the rest of a chunk.
  const listener = callbacksThrough((callback, self, args) =>
    endingOf(LIFETIME, checks.call) ? undefined : Reflect.apply(callback, self, args),
  );
  const follow = (result: unknown): unknown => {
    if (isPlainPromise(result)) return result.then(follow);
    return result === original ? view : guard(result, checks);
  };
  // Closing always works. But it is known only by its name, so what it returns is not let out unjudged.
  const afterClosing = (result: unknown): unknown => {
    if (isThenable(result) && result !== original)
      return Promise.resolve(result).then(afterClosing);
    if (result === original) return view;
    return judged && !isScalar(result) ? undefined : result;
  };
  const awaited = (): Promise<unknown> =>
    inScope(checks.call.owner, async () => follow(await Promise.resolve(original)));

  const read = (key: PropertyKey): unknown => {
    if (key === GUARDED) return Reflect.get(own.get(key) ?? {}, key);
    if (own.has(key)) return own.get(key);
    const member: unknown = Reflect.get(original, key);
    if (typeof member === 'function' && languageMember(original, key, member)) return member;
    if (typeof member === 'function' && CLOSERS.includes(key)) {
      return (...args: unknown[]) => afterClosing(Reflect.apply(member, original, args));
    }
    if (judged) return beside(member, key, checks);
    if (typeof member !== 'function') return member;
    if (CONTINUATIONS.includes(key) && isThenable(original)) {
      return (...handlers: unknown[]) => invoke(awaited(), key, ...handlers);
    }
    return cached(key, member, () => {
      const method = forward(original, key, member as Method, checks, listener);
      return (...args: unknown[]) => follow(method(...args));
    });
  };
  const shown = (key: PropertyKey): boolean => !judged || isScalar(Reflect.get(original, key));
  const view = proxyOf(original, read, {
    has: (_, key) => own.has(key) || (key !== GUARDED && key in original),
    ownKeys: () => Reflect.ownKeys(original).filter(shown),
  });
  return view;
}
