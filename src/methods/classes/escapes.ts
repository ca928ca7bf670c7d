import { isObservable, map } from 'rxjs';
import { isMap, isSet } from '../../foundation/built-ins.js';
import {
  GUARDED,
  hasMethod,
  invoke,
  isAsyncIterable,
  isGenerator,
  isObject,
  isPlainObject,
  isPlainPromise,
  isThenable,
} from '../../foundation/type-checks.js';
import { callbacksThrough, languageMember, proxyOf } from '../../foundation/proxy.js';

/** How far a result is searched for guarded objects. */
export interface Reach {
  /** Levels of arrays, Sets, Maps and plain objects. */
  readonly depth: number;
  readonly thenables: boolean;
  readonly streams: boolean;
}

/** The value or, if it is a collection that holds something to swap, a copy that holds the other. */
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

/** Swaps each guarded object for its view on every way out of a method: results and callbacks. */
export class Escapes {
  /** What each stand-in, be it a view or a callback, stands for. */
  private readonly originals = new WeakMap<object, object>();
  private readonly callbacks = new WeakMap<object, object>();
  private readonly through = callbacksThrough((callback, self, args) =>
    Reflect.apply(
      callback,
      this.hide(self),
      args.map((argument) => this.hide(argument)),
    ),
  );

  constructor(
    private readonly viewFor: (value: object) => object | undefined,
    private readonly twinFor: (value: object) => object | undefined,
    private readonly reach: Reach,
  ) {}

  /** Says that `view` stands for `original`, whose own methods must get the real thing. */
  note(view: object, original: object): void {
    this.originals.set(view, original);
  }

  /** An argument as the guarded method gets it. */
  readonly pass = (argument: unknown): unknown => {
    if (!isObject(argument)) return argument;
    const original = this.originals.get(argument);
    if (original) return original;
    if (typeof argument !== 'function') {
      return swapWithin(argument, this.reach.depth, (member) => this.originals.get(member));
    }
    const passed = this.through(argument) as object;
    if (passed !== argument) this.callbacks.set(passed, argument);
    return passed;
  };

  /** A result as the caller gets it. */
  hide(value: unknown, depth = this.reach.depth): unknown {
    if (!isObject(value) || this.originals.has(value)) return value;
    const known = this.viewFor(value) ?? this.callbacks.get(value);
    if (known) return known;
    if (isPlainPromise(value)) return value.then((later) => this.hide(later, depth));
    return this.later(value) ?? this.twinFor(value) ?? this.within(value, depth);
  }

  /** The same for what a collection holds. A Promise or stream that is merely held is left as it is. */
  within(value: object, depth = this.reach.depth): object {
    return swapWithin(value, depth, this.viewFor);
  }

  /** A stand-in for what gives its values later, if `value` is such a thing. */
  private later(value: object): object | undefined {
    const { thenables, streams } = this.reach;
    if (thenables && isThenable(value)) return this.follow(value);
    if (!streams || Reflect.get(value, 'readableObjectMode') === false) return undefined;
    if (isObservable(value)) {
      return hasMethod(value, 'next') ? undefined : value.pipe(map((each) => this.hide(each)));
    }
    if (value instanceof ReadableStream) return undefined;
    return isAsyncIterable(value) || isGenerator(value) ? this.follow(value) : undefined;
  }

  private follow(lazy: object): object {
    const read = (key: PropertyKey): unknown => {
      const member: unknown = key === GUARDED ? undefined : Reflect.get(lazy, key);
      if (typeof member !== 'function') return member;
      const call = (...args: unknown[]): unknown => {
        const result = invoke(lazy, key, ...args.map(this.pass));
        if (result === lazy) return view;
        const steps = key === Symbol.asyncIterator || key === Symbol.iterator;
        return steps ? this.follow(result as object) : this.hide(result, this.reach.depth + 1);
      };
      return languageMember(lazy, key, member) ?? call;
    };
    const view = proxyOf(lazy, read, { has: (_, key) => key !== GUARDED && key in lazy });
    return view;
  }
}
