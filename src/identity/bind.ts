import { EventEmitter } from 'node:events';
import { isObservable, Observable, Subject } from 'rxjs';
import {
  GUARDED,
  invoke,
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
  isPromiseMethod,
  mapArguments,
  ProxyPolicy,
  type AnyFunction,
  type ArgumentMapper,
} from '../foundation/proxy.js';
import { requireAuthentication, type Authentication } from './authentication.js';
import { currentScope, inScope, type Scope } from './scope.js';
import { subscribedAs } from './subscribed-as.js';
import { isSubject } from './subscriptions.js';

/**
 * Whether a value runs its code only when it is awaited or iterated, and so in the scope of whoever
 * does that.
 */
function isLazy(value: object): boolean {
  if (isThenable(value)) return value.then !== Promise.prototype.then && !isPlainPromise(value);
  return isGenerator(value);
}

function callbacksIn(scope: Scope): ArgumentMapper {
  return callbacksThrough((callback, self, args) =>
    inScope(scope, () => Reflect.apply(callback, self, args)),
  );
}

/** What all the proxies that come from one bound object have in common. */
interface Binding {
  readonly scope: Scope;
  /** Whether nested objects, what Promises resolve to, and all async iterables are bound too. */
  readonly isDeep: boolean;
  readonly bindCallback: ArgumentMapper;
}

function bound<T extends object>(target: T, scope: Scope, isDeep: boolean): T {
  return new BoundProxy(target, { scope, isDeep, bindCallback: callbacksIn(scope) }).proxy;
}

/** Whether it has more than what `pipe` gives has, as a `connectable` has `connect`. */
function hasExtraMembers(source: Observable<unknown>): boolean {
  if (source instanceof Subject) return false;
  if (Object.getPrototypeOf(source) !== Observable.prototype) return true;
  return Reflect.ownKeys(source).some(
    (key) => !(key in Observable.prototype) && key !== 'source' && key !== 'operator',
  );
}

function bindObservable(source: Observable<unknown>, scope: Scope): Observable<unknown> {
  if (isSubject(source)) return source;
  return hasExtraMembers(source) ? bound(source, scope, false) : subscribedAs(scope, source);
}

/** Binds what a bound call has returned, if that value will run more code later. */
function bindReturned(value: unknown, binding: Binding): unknown {
  const { scope, isDeep } = binding;
  if (!isObject(value) || GUARDED in value) return value;
  if (isObservable(value)) return bindObservable(value, scope);
  if (isDeep && isPlainPromise(value)) return value.then((later) => bindReturned(later, binding));
  // Node's own streams get no proxy, because native code that takes a stream would not accept one.
  const isNative = value instanceof EventEmitter || value instanceof ReadableStream;
  const runsLater = isLazy(value) || (isDeep && !isNative && isAsyncIterable(value));
  return runsLater ? bound(value, scope, false) : value;
}

/** Runs a target's getters, methods and constructor in one scope. */
class BoundProxy<T extends object> extends ProxyPolicy<T> {
  /** `callAsMethod` is given if the target is a method of another bound object. */
  constructor(
    target: T,
    private readonly binding: Binding,
    private readonly callAsMethod?: (args: unknown[]) => unknown,
  ) {
    super(target);
  }

  protected override read(key: PropertyKey): unknown {
    const isUnbound = key === 'prototype' || key === 'constructor' || key === GUARDED;
    return inScope(this.binding.scope, (): unknown =>
      isUnbound ? Reflect.get(this.target, key) : super.read(key),
    );
  }

  protected override field(value: unknown, key: PropertyKey): unknown {
    if (!this.binding.isDeep || !isObject(value)) return value;
    if (isPlainData(value) || value instanceof AbortSignal) return value;
    return this.remember(key, value, () => new BoundProxy(value, this.binding).proxy);
  }

  protected method(method: AnyFunction, key: PropertyKey): unknown {
    const { target, binding } = this;
    if (isObservable(target) && Object.hasOwn(Observable.prototype, key))
      return this.observableMethod(target, key);
    return new BoundProxy(method, binding, (args) => {
      // A callback of `then` is the caller's own code, which must not run as the bound user.
      const mapper = isPromiseMethod(key) ? callbacksIn(currentScope()) : binding.bindCallback;
      const mapped = mapArguments(target, key, args, mapper);
      const result = this.run(method, target, mapped);
      return this.keepChaining(result, (value) => bindReturned(value, binding));
    }).proxy;
  }

  protected override call(self: unknown, args: unknown[]): unknown {
    if (this.callAsMethod) return this.callAsMethod(args);
    return bindReturned(this.run(this.target as AnyFunction, self, args), this.binding);
  }

  protected override construct(args: unknown[], newTarget: object): object {
    const create = (): unknown =>
      Reflect.construct(this.target as AnyFunction, args, newTarget as AnyFunction);
    return inScope(this.binding.scope, create) as object;
  }

  /** `subscribe`, `pipe` and the like, which must not run the subscriber's operators as this user. */
  private observableMethod(target: Observable<unknown>, key: PropertyKey): AnyFunction {
    const { scope, isDeep, bindCallback } = this.binding;
    const plain = subscribedAs(scope, target);
    // The function that `lift` takes is an operator's code for subscribing, and not a callback.
    const bindsCallbacks = isDeep && key !== 'lift';
    return (...args) => invoke(plain, key, ...(bindsCallbacks ? args.map(bindCallback) : args));
  }

  private run(fn: AnyFunction, self: unknown, args: unknown[]): unknown {
    return inScope(this.binding.scope, () => Reflect.apply(fn, self, args));
  }
}

/**
 * Makes an Observable, a generator or a lazy thenable run in the scope that made it. Other values
 * are returned as they are.
 */
export function bindResult<R>(value: R, scope: Scope): R {
  if (isObservable(value)) return bindObservable(value, scope) as R;
  const lazy = isObject(value) && isLazy(value) && !(GUARDED in value);
  return lazy ? bound(value, scope, false) : value;
}

/**
 * Returns a proxy for a function or an object, whose calls always run as one user: by default,
 * whoever is in scope now. It is for the callbacks of pools, emitters and loaders, which would
 * otherwise run as someone else.
 *
 * @example
 * ```ts
 * import { bindAuthentication } from 'stream-authz';
 *
 * pool.query('select 1', bindAuthentication(() => documents.list().subscribe(show)));
 * ```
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
  return bound(target, named ?? currentScope(), true);
}
