import { promisify } from 'node:util';
import { isObject, isPlainData } from '../../foundation/type-checks.js';
import { throwConfigError } from '../../foundation/validate.js';
import { isClass, mapArguments, ProxyPolicy, type AnyFunction } from '../../foundation/proxy.js';
import { copyMetadata } from '../metadata.js';
import { enforcedBy, kindOf, shareWrapping, wrap, type Method } from '../wrap.js';
import { lookAlikeTest } from './look-alikes.js';
import { isErrorClass, prototypeOfClass, type Class } from './members.js';
import { ownClassPrototype } from './own-class.js';
import type { Path } from './patterns.js';
import { ProxySwapper } from './proxy-swapper.js';
import type { Table, TableRules } from './table.js';
import { labelOf } from './written.js';

// Why no method is left unguarded: any member that is a function at the moment when it is read
// counts as a method, however the object made it, and every read goes through a `GuardedProxy`.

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
    if (!this.byTarget.has(target)) this.byTarget.set(target, proxy);
    this.swapper.register(proxy, target);
    return proxy;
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
  /**
   * `inherited` are the rules for functions that are properties of a method, if no pattern names
   * them.
   */
  constructor(
    target: object,
    protected readonly proxies: ObjectProxies,
    private readonly path: Path,
    private readonly inherited?: TableRules,
  ) {
    super(target);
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
    if (!isObject(value) || key === 'constructor') return value;
    const { proxies } = this;
    if (value === proxies.root) return proxies.byTarget.get(value);
    const path = [...this.path, key];
    const isInNamespace = !this.inherited && path.length > 1;
    if (!isPlainData(value) && (isInNamespace || proxies.table.reaches(path))) {
      return this.remember(key, value, () => proxies.create(value, path));
    }
    const shown = proxies.proxyFor(value) ?? proxies.swapper.swapMembers(value);
    // A copy is frozen, because a write to it would be lost without an error.
    return shown === value || proxies.byTarget.get(value) === shown ? shown : Object.freeze(shown);
  }

  protected method(method: AnyFunction, key: PropertyKey): unknown {
    const { proxies, target } = this;
    if (isErrorClass(method)) return method;
    if (method === proxies.root) return proxies.byTarget.get(method);
    if (key === Symbol.hasInstance) return method.bind(target);
    const path = [...this.path, key];
    const rules = this.inherited ?? proxies.table.rulesFor(path);
    return new GuardedMethod(method, proxies, path, target, rules).proxy;
  }

  protected override call(self: unknown, args: unknown[]): unknown {
    const { proxies, target } = this;
    if (target === proxies.root) {
      throwConfigError('secureObject target', target, 'To guard a function, use secure().');
    }
    return proxies.swapper.toCaller(Reflect.apply(target as Method, self, args));
  }

  protected override construct(args: unknown[], newTarget: object): object {
    const { proxies, target } = this;
    const passed = args.map(proxies.swapper.toMethod);
    const instance = Reflect.construct(target as Class, passed, newTarget as Class) as object;
    const proxy = proxies.proxyFor(instance);
    return proxy ?? (target === proxies.root ? proxies.create(instance, []) : instance);
  }
}

/** A method of `holder`. Its rules are checked when it is called, with or without `new`. */
class GuardedMethod extends GuardedProxy {
  private readonly key: PropertyKey;
  private readonly label: string;
  private readonly wrapper: Method;

  constructor(
    method: AnyFunction,
    proxies: ObjectProxies,
    path: Path,
    private readonly holder: object,
    private readonly rules: TableRules,
  ) {
    const isNamespace = proxies.table.reaches(path);
    super(method, proxies, path, isNamespace ? undefined : rules);
    this.key = path.at(-1) as PropertyKey;
    this.label = labelOf(proxies.root, path.map(String).join('.'));
    const kind = kindOf(method) ?? rules.kind;
    this.wrapper = this.secure((args) => Reflect.apply(method, holder, args), kind);
    shareWrapping(this.proxy, this.wrapper);
    const prototype = prototypeOfClass(method);
    if (isNamespace && prototype && isClass(method)) proxies.guardedPrototypes.set(prototype, path);
  }

  /**
   * The result is swapped outside the wrapper, so that rules judge the real objects and not
   * proxies.
   */
  protected override call(_: unknown, args: unknown[]): unknown {
    return this.proxies.swapper.toCaller(Reflect.apply(this.wrapper, this.holder, args));
  }

  protected override construct(args: unknown[], newTarget: object): object {
    const create = this.secure((given) => super.construct(given, newTarget), undefined);
    return Reflect.apply(create, this.holder, args) as object;
  }

  private secure(run: (args: unknown[]) => unknown, kind: TableRules['kind']): Method {
    const { target, holder, key, proxies } = this;
    const original = (...args: unknown[]): unknown =>
      run(mapArguments(holder, key, args, proxies.swapper.toMethod));
    Object.defineProperty(original, 'length', { value: (target as Method).length });
    const beneath = enforcedBy(target) ?? [];
    return wrap({ ...this.rules, original, method: this.label, kind, beneath, target: holder });
  }
}
