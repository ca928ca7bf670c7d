import { isObservable, map } from 'rxjs';
import { isMap, isSet } from '../../foundation/built-ins.js';
import {
  GUARDED,
  hasMethod,
  isAsyncIterable,
  isGenerator,
  isObject,
  isPlainObject,
  isPlainPromise,
  isThenable,
} from '../../foundation/type-checks.js';
import { callbacksThrough, ProxyPolicy, type AnyFunction } from '../../foundation/proxy.js';

/** How far a result is searched for guarded objects. */
export interface Reach {
  /** Levels of arrays, Sets, Maps and plain objects. */
  readonly depth: number;
  readonly thenables: boolean;
  readonly streams: boolean;
}

/**
 * If `swap` replaces any member of this collection, returns a copy with the replacements. Otherwise
 * returns the value itself.
 */
function swapWithin(
  value: object,
  depth: number,
  swap: (member: object) => object | undefined,
): object {
  if (depth === 0) return value;
  let changed = false as boolean;
  const visit = (member: unknown): unknown => {
    const swapped = isObject(member)
      ? (swap(member) ?? swapWithin(member, depth - 1, swap))
      : member;
    changed ||= !Object.is(swapped, member);
    return swapped;
  };
  if (Array.isArray(value) || isSet(value)) {
    const members = Array.from(value as Iterable<unknown>, visit);
    return !changed ? value : Array.isArray(value) ? members : new Set(members);
  }
  if (isMap(value)) {
    const entries = Array.from(value, ([key, member]) => [visit(key), visit(member)] as const);
    return changed ? new Map(entries) : value;
  }
  if (typeof value === 'function' || !isPlainObject(value)) return value;
  const fields = Object.getOwnPropertyDescriptors(value);
  for (const field of Object.values(fields)) if ('value' in field) field.value = visit(field.value);
  return changed ? (Object.create(Object.getPrototypeOf(value) as null, fields) as object) : value;
}

/**
 * Keeps a guarded object from reaching the caller without its proxy. In a method's results, and in
 * the arguments that it gives to callbacks, each guarded object is replaced with its proxy. In the
 * method's own arguments, each proxy is replaced with the real object.
 */
export class ProxySwapper {
  /** The real object behind each proxy. */
  private readonly originals = new WeakMap<object, object>();
  /** The caller's own function behind each callback that a method was given. */
  private readonly callbacks = new WeakMap<object, object>();
  private readonly wrapCallback = callbacksThrough((callback, self, args) =>
    Reflect.apply(
      callback,
      this.toCaller(self),
      args.map((argument) => this.toCaller(argument)),
    ),
  );

  constructor(
    private readonly proxyFor: (value: object) => object | undefined,
    private readonly lookAlikeProxyFor: (value: object) => object | undefined,
    readonly reach: Reach,
  ) {}

  /** Records the object behind a proxy. A method needs the real one to read `#private` fields. */
  register(proxy: object, original: object): void {
    this.originals.set(proxy, original);
  }

  /** An argument as the guarded method gets it. */
  readonly toMethod = (argument: unknown): unknown => {
    if (!isObject(argument)) return argument;
    const original = this.originals.get(argument);
    if (original) return original;
    if (typeof argument !== 'function') {
      return swapWithin(argument, this.reach.depth, (member) => this.originals.get(member));
    }
    const wrapped = this.wrapCallback(argument) as object;
    if (wrapped !== argument) this.callbacks.set(wrapped, argument);
    return wrapped;
  };

  /** A result as the caller gets it. */
  toCaller(value: unknown, depth = this.reach.depth): unknown {
    if (!isObject(value) || this.originals.has(value)) return value;
    const known = this.proxyFor(value) ?? this.callbacks.get(value);
    if (known) return known;
    if (isPlainPromise(value)) return value.then((later) => this.toCaller(later, depth));
    return (
      this.wrapLazy(value) ??
      this.lookAlikeProxyFor(value) ??
      swapWithin(value, depth, this.proxyFor)
    );
  }

  /** If `value` is a thenable or a stream, a wrapper that swaps the values which it gives later. */
  private wrapLazy(value: object): object | undefined {
    const { thenables, streams } = this.reach;
    if (thenables && isThenable(value)) return new LazyResult(value, this).proxy;
    if (!streams || Reflect.get(value, 'readableObjectMode') === false) return undefined;
    if (isObservable(value)) {
      return hasMethod(value, 'next') ? undefined : value.pipe(map((each) => this.toCaller(each)));
    }
    if (value instanceof ReadableStream) return undefined;
    const isStream = isAsyncIterable(value) || isGenerator(value);
    return isStream ? new LazyResult(value, this).proxy : undefined;
  }
}

/** A proxy for a thenable or an iterable, whose methods' arguments and results are swapped too. */
class LazyResult extends ProxyPolicy {
  constructor(
    target: object,
    private readonly swapper: ProxySwapper,
  ) {
    super(target);
  }

  /** `GUARDED` is hidden, or an operator would read the stream behind this proxy directly. */
  protected override read(key: PropertyKey): unknown {
    return key === GUARDED ? undefined : super.read(key);
  }

  protected override has(key: PropertyKey): boolean {
    return key !== GUARDED && super.has(key);
  }

  protected method(method: AnyFunction, key: PropertyKey): unknown {
    const { target, swapper } = this;
    const givesIterator = key === Symbol.asyncIterator || key === Symbol.iterator;
    // The search goes one level deeper, because `next` puts each element inside `{ value, done }`.
    const swap = (result: unknown): unknown =>
      givesIterator
        ? new LazyResult(result as object, swapper).proxy
        : swapper.toCaller(result, swapper.reach.depth + 1);
    return (...args: unknown[]) =>
      this.keepChaining(Reflect.apply(method, target, args.map(swapper.toMethod)), swap);
  }
}
