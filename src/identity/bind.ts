import { EventEmitter } from 'node:events';
import { isObservable } from 'rxjs';
import {
  GUARDED,
  isAsyncIterable,
  isGenerator,
  isObject,
  isPlainData,
  isPlainPromise,
  isThenable,
} from '../foundation/type-checks.js';
import { optional, throwConfigError } from '../foundation/validate.js';
import {
  callbacksThrough,
  languageMember,
  memberCache,
  removesOwnListener,
  proxyOf,
} from '../foundation/proxy.js';
import { requireAuthentication, type Authentication } from './authentication.js';
import { scopedObservable } from './scoped-observable.js';
import { currentScope, inScope, type Scope } from './scope.js';

const CONTINUATIONS: readonly PropertyKey[] = ['then', 'catch', 'finally'];

/** Whether a value does its work only when it is awaited or stepped, and so in another's scope. */
function isLazy(value: object): boolean {
  if (isThenable(value)) return value.then !== Promise.prototype.then && !isPlainPromise(value);
  return isGenerator(value);
}

function callbacksIn(scope: Scope): (argument: unknown) => unknown {
  return callbacksThrough((callback, self, args) =>
    inScope(scope, () => Reflect.apply(callback, self, args)),
  );
}

/** Makes the views of one scope. A `whole` one also reaches nested objects and async iterables. */
class Binder {
  private readonly callback;

  constructor(
    private readonly scope: Scope,
    private readonly whole: boolean,
  ) {
    this.callback = callbacksIn(scope);
  }

  view<T extends object>(target: T, call = this.plainCall(target)): T {
    const cached = memberCache();
    const read = (key: PropertyKey): unknown => {
      const member = inScope(this.scope, (): unknown => Reflect.get(target, key));
      if (!isObject(member) || key === 'prototype' || key === GUARDED) return member;
      const language = languageMember(target, key, member);
      if (language) return language;
      if (typeof member === 'function') {
        return cached(key, member, () => this.view(member, this.method(target, view, key, member)));
      }
      const nested = this.whole && !isPlainData(member) && !(member instanceof AbortSignal);
      return nested ? cached(key, member, () => this.view(member)) : member;
    };
    const view: T = proxyOf(target, read, {
      apply: (_, self, args) => call(self, args),
      construct: (_, args, newTarget) =>
        inScope(this.scope, () => {
          const type = target as new (...args: unknown[]) => object;
          return Reflect.construct(type, args, newTarget === view ? type : newTarget) as object;
        }),
    });
    return view;
  }

  private plainCall(fn: object): (self: unknown, args: unknown[]) => unknown {
    return (self, args) => this.result(this.run(fn, self, args));
  }

  private method(holder: object, view: object, key: PropertyKey, fn: object) {
    return (_: unknown, args: unknown[]): unknown => {
      // What follows a `then` is the caller's own code, which must not take on this identity.
      const callback = CONTINUATIONS.includes(key) ? callbacksIn(currentScope()) : this.callback;
      const result = this.run(
        fn,
        holder,
        removesOwnListener(holder, key, args) ? args : args.map(callback),
      );
      return result === holder ? view : this.result(result);
    };
  }

  private run(fn: object, self: unknown, args: unknown[]): unknown {
    return inScope(this.scope, () => Reflect.apply(fn as () => unknown, self, args) as unknown);
  }

  private result(value: unknown): unknown {
    if (!isObject(value) || GUARDED in value) return value;
    if (isObservable(value)) return scopedObservable(value, this.scope, 'bindAuthentication');
    if (this.whole && isPlainPromise(value)) return value.then((later) => this.result(later));
    // Node's own streams must stay themselves, for the native code that takes them.
    const native = value instanceof EventEmitter || value instanceof ReadableStream;
    const lazy = isLazy(value) || (this.whole && !native && isAsyncIterable(value));
    return lazy ? new Binder(this.scope, false).view(value) : value;
  }
}

/**
 * Makes a generator or a lazy thenable run in the scope that made it, and keeps an Observable from
 * handing that scope to its subscriber. Other values pass as they are.
 */
export function bindResult<R>(value: R, scope: Scope, caller: 'runWith' | 'runAs'): R {
  if (isObservable(value)) return scopedObservable(value, scope, caller);
  const lazy = isObject(value) && isLazy(value) && !(GUARDED in value);
  return lazy ? new Binder(scope, false).view(value) : value;
}

/**
 * Gives a function, or a view of an object, whose calls always run as one user: by default, whoever
 * is in scope now. It is for the callbacks of pools, emitters and loaders, which run as someone else.
 */
export function bindAuthentication<T extends object>(
  target: T,
  authentication?: Authentication,
): T {
  if (!isObject(target))
    throwConfigError('bindAuthentication target', target, 'Pass a function or an object.');
  const named = optional(
    requireAuthentication,
    'bindAuthentication authentication',
    authentication,
  );
  return new Binder(named ?? currentScope(), true).view(target);
}
