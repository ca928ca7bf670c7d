import { promisify } from 'node:util';
import { isPromise } from '../../foundation/built-ins.js';
import { processWide } from '../../foundation/process-wide.js';
import { isObject, isPlainData } from '../../foundation/type-checks.js';
import { isClass, mapArguments, ProxyPolicy, type AnyFunction } from '../../foundation/proxy.js';
import { copyMetadata } from '../metadata.js';
import { enforcedBy, returnKindOf, shareWrapping, wrap, type Method } from '../wrap.js';
import { judgesResult } from './inheritance.js';
import { lookAlikeTest } from './look-alikes.js';
import { definedOn, isErrorClass, isModule, prototypeOfClass, type Class } from './members.js';
import { ownClassPrototype } from './own-class.js';
import { CALL, type Path } from './patterns.js';
import { ProxySwapper } from './proxy-swapper.js';
import type { Table, TableRules } from './table.js';
import { labelOf } from './written.js';

// Why no method is left unguarded: any member that is a function at the moment when it is read
// counts as a method, however the object made it, and every read goes through a `GuardedProxy`.

const views = processWide('views', () => new WeakSet<object>());

/** Whether `secureObject` made this object. */
export const isView = (value: object): boolean => views.has(value);

const valueAt = (start: object, path: Path): object =>
  path.reduce((holder, key) => Reflect.get(holder, key) as object, start);

/**
 * All the proxies of one `secureObject` call: for the root, its instances, namespaces and methods.
 */
export class ObjectProxies {
  readonly swapper: ProxySwapper;
  /** The first proxy that was made for each object. */
  readonly byTarget = new WeakMap<object, object>();
  /** The prototypes whose instances are guarded, each with its path in the table. */
  readonly guardedPrototypes = new Map<object, Path>();

  constructor(
    readonly root: object,
    readonly table: Table,
  ) {
    const prototype = ownClassPrototype(root);
    if (prototype) this.guardedPrototypes.set(prototype, []);
    const ofClass = isClass(root);
    const isLookAlike = ofClass ? () => false : lookAlikeTest(root, table);
    this.swapper = new ProxySwapper(
      this.proxyFor.bind(this),
      (value) => (isLookAlike(value) ? this.create(value, []) : undefined),
      { depth: ofClass ? 3 : 1, thenables: prototype !== undefined, streams: ofClass },
    );
  }

  /** Makes a proxy for an object whose methods are at `path` in the table. */
  create(target: object, path: Path): object {
    const { proxy } = new GuardedProxy(target, this, path);
    // An object that the table does not reach stays itself when a granted method returns it.
    const isReached = path.length === 0 || (this.table.reaches(path) && !Array.isArray(target));
    if (isReached && !this.byTarget.has(target)) this.byTarget.set(target, proxy);
    this.swapper.register(proxy, target);
    if (path.length === 0 && target !== prototypeOfClass(this.root))
      this.findNamespaces(target, proxy);
    return proxy;
  }

  /** A method may return a namespace, as `model('users')` does, before anyone has read its key. */
  private findNamespaces(target: object, proxy: object): void {
    for (const path of this.table.namespacesIn(target)) {
      const [namespace, view] = [valueAt(target, path), valueAt(proxy, path)];
      if (isView(view) && !this.byTarget.has(namespace)) this.byTarget.set(namespace, view);
    }
  }

  /** What the caller gets for a property's value at `path`. */
  viewOf(value: unknown, path: Path): unknown {
    if (!isObject(value)) return value;
    if (isPromise(value)) {
      const later = value.then((given) => this.viewOf(given, path));
      // Reading a property must not add an unhandled rejection.
      later.catch(() => undefined);
      return later;
    }
    if (isPlainData(value) && !Array.isArray(value)) return value;
    const isNamespace = value !== this.root && this.table.reaches(path);
    return (isNamespace ? undefined : this.proxyFor(value)) ?? this.create(value, path);
  }

  /** Wraps `run` in rules, as the member of `holder` at `path`. */
  guard(run: Method, holder: object, path: Path, rules: TableRules, method: object = run): Method {
    const label = labelOf(this.root, path.map(String).join('.'));
    const beneath = enforcedBy(method) ?? [];
    return wrap({ ...rules, original: run, method: label, beneath, target: holder });
  }

  /** The proxy for a value, if the value has one already or is an instance of a guarded class. */
  proxyFor(value: object): object | undefined {
    const known = this.byTarget.get(value);
    if (known) return known;
    for (const [prototype, path] of this.guardedPrototypes) {
      if (!Object.prototype.isPrototypeOf.call(prototype, value)) continue;
      if (path.length === 0) this.table.checkInstance(value);
      return this.create(value, path);
    }
    return undefined;
  }
}

/** Puts each method of one object under the table's rules. */
class GuardedProxy extends ProxyPolicy {
  constructor(
    target: object,
    protected readonly proxies: ObjectProxies,
    protected readonly path: Path,
  ) {
    super(target);
    views.add(this.proxy);
    copyMetadata(target, this.proxy);
  }

  protected override read(key: PropertyKey): unknown {
    // util.promisify would call this function instead of the method, and with other arguments.
    if (key === promisify.custom) return undefined;
    if (key === 'prototype') return Reflect.get(this.target, key);
    const member = super.read(key);
    // `new instance.constructor()` must go through the class's proxy too.
    if (key !== 'constructor' || !isObject(member) || isErrorClass(member)) return member;
    return this.proxies.byTarget.get(member) ?? member;
  }

  protected override field(value: unknown, key: PropertyKey): unknown {
    if (key === 'constructor') return value;
    const { proxies, target } = this;
    const path = [...this.path, key];
    let given = value;
    // A getter is judged as a call, unless it gives a namespace.
    if (this.isGetter(key) && !(isObject(value) && proxies.table.reaches(path))) {
      const { declarations } = proxies.table.rulesFor(path);
      given = proxies.guard(() => value, target, path, { declarations, kind: undefined })();
    }
    return isObject(given) ? this.remember(key, given, () => proxies.viewOf(given, path)) : given;
  }

  /** A write is judged as a call of its key. A new field on the root is a subclass's own. */
  protected override write(
    key: PropertyKey,
    value: unknown,
    change: (value: unknown) => boolean,
  ): boolean {
    const { proxies, target } = this;
    if (this.path.length === 0 && !(key in target)) return change(value);
    const path = [...this.path, key];
    const declarations = proxies.table
      .rulesFor(path)
      .declarations.filter((rule) => !judgesResult(rule));
    const run = (given: unknown): boolean => change(proxies.swapper.toMethod(given));
    const guarded = proxies.guard(run, target, path, { declarations, kind: undefined });
    return Reflect.apply(guarded, target, [value]) === true;
  }

  protected method(method: AnyFunction, key: PropertyKey): unknown {
    const { proxies, target } = this;
    if (isErrorClass(method)) return method;
    if (method === proxies.root) return proxies.byTarget.get(method);
    if (key === Symbol.hasInstance) return method.bind(target);
    // An array's methods reach its elements through the proxy.
    if (Array.isArray(target) && !Object.hasOwn(target, key) && key in Array.prototype)
      return method;
    return new GuardedMethod(method, proxies, [...this.path, key], target).proxy;
  }

  protected override call(_: unknown, args: unknown[]): unknown {
    return this.asMethod()(...args);
  }

  /** Only a guarded class needs no entry for `new`, which would also run an ordinary function. */
  protected override construct(args: unknown[], newTarget: object): object {
    if (this.path.length === 0 && isClass(this.target)) return this.instantiate(args, newTarget);
    return Reflect.construct(this.asMethod(), args, newTarget as Class) as object;
  }

  protected instantiate(args: unknown[], newTarget: object): object {
    const { proxies, target } = this;
    const passed = args.map(proxies.swapper.toMethod);
    const instance = Reflect.construct(target as Class, passed, newTarget as Class) as object;
    const proxy = proxies.proxyFor(instance);
    return proxy ?? (target === proxies.root ? proxies.create(instance, []) : instance);
  }

  /** A target that is a function, under the entry for its own path, or for `CALL` at the top. */
  private asMethod(): AnyFunction {
    const { proxies, target } = this;
    const path = this.path.length === 0 ? [CALL] : this.path;
    const make = (): object =>
      new GuardedMethod(target as AnyFunction, proxies, path, target).proxy;
    return this.remember(CALL, target, make) as AnyFunction;
  }

  private isGetter(key: PropertyKey): boolean {
    const { target } = this;
    const owner = key === Symbol.toStringTag ? undefined : definedOn(target, key);
    const isAccessor = owner && 'get' in (Object.getOwnPropertyDescriptor(owner, key) ?? {});
    return isAccessor === true && !isModule(target);
  }
}

/** A method of `holder`. Its rules are checked when it is called, with or without `new`. */
class GuardedMethod extends GuardedProxy {
  private readonly rules: TableRules;
  private readonly wrapper: Method;

  constructor(
    method: AnyFunction,
    proxies: ObjectProxies,
    path: Path,
    private readonly holder: object,
  ) {
    super(method, proxies, path);
    this.rules = proxies.table.rulesFor(path);
    const kind = returnKindOf(method) ?? this.rules.kind;
    this.wrapper = this.secure((args) => Reflect.apply(method, holder, args), kind);
    shareWrapping(this.proxy, this.wrapper);
    const prototype = prototypeOfClass(method);
    if (proxies.table.reaches(path) && prototype && isClass(method))
      proxies.guardedPrototypes.set(prototype, path);
  }

  /** The result is swapped outside the wrapper, so that rules judge the real objects. */
  protected override call(_: unknown, args: unknown[]): unknown {
    return this.proxies.swapper.toCaller(Reflect.apply(this.wrapper, this.holder, args));
  }

  protected override construct(args: unknown[], newTarget: object): object {
    const create = this.secure((given) => this.instantiate(given, newTarget), undefined);
    return Reflect.apply(create, this.holder, args) as object;
  }

  private secure(run: (args: unknown[]) => unknown, kind: TableRules['kind']): Method {
    const { target, holder, path, proxies } = this;
    const original = (...args: unknown[]): unknown =>
      run(mapArguments(holder, path.at(-1) as PropertyKey, args, proxies.swapper.toMethod));
    Object.defineProperty(original, 'length', { value: (target as Method).length });
    return proxies.guard(original, holder, path, { ...this.rules, kind }, target);
  }
}
