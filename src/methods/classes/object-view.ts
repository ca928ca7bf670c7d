import { promisify } from 'node:util';
import { isObject, isPlainData } from '../../foundation/type-checks.js';
import { throwConfigError } from '../../foundation/validate.js';
import {
  isClass,
  languageMember,
  memberCache,
  removesOwnListener,
  proxyOf,
} from '../../foundation/proxy.js';
import { copyMetadata } from '../metadata.js';
import { enforcedBy, kindOf, standFor, wrap, type Method } from '../wrap.js';
import { Escapes } from './escapes.js';
import { familyOf } from './family.js';
import { twinsOf } from './look-alikes.js';
import { isErrorClass, prototypeOfClass, type Class } from './members.js';
import type { Path } from './patterns.js';
import type { Table, TableRules } from './table.js';
import { labelOf } from './written.js';

// Why no method escapes: a method is whatever turns out to be a function when it is read, however
// the object made it, and every read goes through `Views.read`.

/** The guarded views of one target: itself, its instances, its namespaces and its methods. */
export class Views {
  private readonly views = new WeakMap<object, object>();
  /** The prototypes whose instances are guarded, each with its place in the table. */
  private readonly families = new Map<object, Path>();
  private readonly escapes: Escapes;
  private readonly isTwin: (value: object) => boolean;

  constructor(
    private readonly root: object,
    private readonly table: Table,
  ) {
    const family = familyOf(root);
    if (family) this.families.set(family, []);
    const ofClass = isClass(root);
    const reach = { depth: ofClass ? 3 : 1, thenables: family !== undefined, streams: ofClass };
    this.escapes = new Escapes(this.viewFor.bind(this), this.twinFor.bind(this), reach);
    this.isTwin = ofClass ? () => false : twinsOf(root, table);
  }

  /** The view of an object whose methods are at `path` in the table. */
  of(target: object, path: Path): object {
    const view = this.make(target, path, undefined, {
      apply: (_, self, args) => {
        if (target === this.root)
          throwConfigError('secureObject target', target, 'To guard a function, use secure().');
        return this.escapes.hide(Reflect.apply(target as Method, self, args));
      },
      construct: (_, args, newTarget) => this.construct(target, view, args, newTarget) as object,
    });
    if (!this.views.has(target)) this.views.set(target, view);
    this.escapes.note(view, target);
    return view;
  }

  private viewFor(value: object): object | undefined {
    const known = this.views.get(value);
    if (known) return known;
    for (const [prototype, path] of this.families) {
      if (!Object.prototype.isPrototypeOf.call(prototype, value)) continue;
      if (path.length === 0) this.table.checkInstance(value);
      return this.of(value, path);
    }
    return undefined;
  }

  private twinFor(value: object): object | undefined {
    return this.isTwin(value) ? this.of(value, []) : undefined;
  }

  /** `inherited` holds for the functions that hang on a method, unless a pattern reaches them. */
  private make(
    target: object,
    path: Path,
    inherited: TableRules | undefined,
    traps: ProxyHandler<object>,
  ): object {
    const cached = memberCache();
    const view = proxyOf(
      target,
      (key) => this.read(target, [...path, key], inherited, cached),
      traps,
    );
    copyMetadata(target, view);
    return view;
  }

  private read(
    holder: object,
    path: Path,
    inherited: TableRules | undefined,
    cached: ReturnType<typeof memberCache>,
  ): unknown {
    const key = path.at(-1) as PropertyKey;
    // util.promisify would call this twin in the method's place, with other arguments.
    if (key === promisify.custom) return undefined;
    const member: unknown = Reflect.get(holder, key);
    if (!isObject(member) || key === 'prototype' || isErrorClass(member)) return member;
    const language = languageMember(holder, key, member);
    if (language) return this.views.get(language) ?? language;
    if (member === this.root) return this.views.get(member);
    if (typeof member === 'function') {
      if (key === Symbol.hasInstance) return member.bind(holder);
      const rules = inherited ?? this.table.rulesFor(path);
      return cached(key, member, () => this.method(holder, path, member as Method, rules));
    }
    const inside = !inherited && path.length > 1;
    if (!isPlainData(member) && (inside || this.table.reaches(path))) {
      return cached(key, member, () => this.of(member, path));
    }
    const shown = this.viewFor(member) ?? this.escapes.within(member);
    // A write to a copy would be lost in silence.
    return shown === member || this.views.get(member) === shown ? shown : Object.freeze(shown);
  }

  private method(holder: object, path: Path, fn: Method, rules: TableRules): object {
    const { escapes } = this;
    const key = path.at(-1) as PropertyKey;
    const guard = (run: (args: unknown[]) => unknown, kind: TableRules['kind']): Method => {
      const original = (...args: unknown[]): unknown =>
        run(removesOwnListener(holder, key, args) ? args : args.map(escapes.pass));
      Object.defineProperty(original, 'length', { value: fn.length });
      const method = labelOf(this.root, path.map(String).join('.'));
      const beneath = enforcedBy(fn) ?? [];
      return wrap({ ...rules, original, method, kind, beneath, target: holder });
    };
    // Rules judge the real objects; only the caller gets views.
    const wrapper = guard((args) => Reflect.apply(fn, holder, args), kindOf(fn) ?? rules.kind);
    const reached = this.table.reaches(path);
    const prototype = prototypeOfClass(fn);
    if (reached && prototype && isClass(fn)) this.families.set(prototype, path);

    const view: object = this.make(fn, path, reached ? undefined : rules, {
      apply: (_, __, args) => escapes.hide(Reflect.apply(wrapper, holder, args)),
      construct: (_, args, newTarget) => {
        const create = guard((given) => this.construct(fn, view, given, newTarget), undefined);
        return Reflect.apply(create, holder, args) as object;
      },
    });
    standFor(view, wrapper);
    return view;
  }

  private construct(type: object, view: object, args: unknown[], newTarget: unknown): unknown {
    const { escapes } = this;
    const real = (newTarget === view ? type : newTarget) as Class;
    const instance = Reflect.construct(type as Class, args.map(escapes.pass), real) as object;
    return this.viewFor(instance) ?? (type === this.root ? this.of(instance, []) : instance);
  }
}
