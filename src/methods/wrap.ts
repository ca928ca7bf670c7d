import { currentOrigin } from '../core/audit/tracers.js';
import { nextSerial, type Call } from '../core/call.js';
import { processWide } from '../foundation/process-wide.js';
import { currentScope } from '../identity/scope.js';
import { kindOfFunction, type ReturnKind } from './return-kind.js';
import { copyMetadata } from './metadata.js';
import { argumentIndex, planOf, type Declaration, type Plan } from './plan.js';
import { checkedAtCall } from './value-call.js';

/** Any function. */
export type Method = (...args: never[]) => unknown;

/** What a wrapper enforces. It can change while a class is still being decorated. */
export interface Wrapping {
  readonly original: Method;
  method: string;
  /** What the function returns. If that is not known, the call is checked synchronously. */
  kind: ReturnKind | undefined;
  declarations: readonly Declaration[];
  plan: Plan;
  /** The rules that other wrappers, inside `original`, enforce. */
  readonly beneath: readonly Declaration[];
  /** The class member that it was made for: see `Site`. Only such a wrapper may be rebuilt. */
  readonly member?: { readonly home: object; readonly key: PropertyKey };
  /** Runs before each call until it has returned once. It throws to refuse the call. */
  verify?: () => void;
  /** The `this` of every call, where that is fixed. */
  readonly target?: object;
}

const wrappings = processWide('wrappings', () => new WeakMap<object, Wrapping>());

/** What a function enforces, if it is one of our wrappers. */
export function wrappingOf(fn: object): Wrapping | undefined {
  return wrappings.get(fn);
}

/**
 * Records that every call of `fn` calls `wrapper`, so that `fn` counts as enforcing the same rules.
 */
export function shareWrapping(fn: object, wrapper: object): void {
  const wrapping = wrappingOf(wrapper);
  if (!wrapping) return;
  // Without `member`, `fn` is never rebuilt, which would lose what it adds to the wrapper.
  wrappings.set(fn, Object.create(wrapping, { member: { value: undefined } }) as Wrapping);
}

/** Every wrapper's `bind`, so that `this.list.bind(this)` is still known to be guarded. */
function bind(this: Method, ...args: [self: unknown, ...unknown[]]): Method {
  const bound = Function.prototype.bind.apply(this, args) as Method;
  shareWrapping(bound, this);
  // So that it inherits what a framework stores on the wrapper, now or later.
  return Object.setPrototypeOf(bound, this) as Method;
}

/** Everything that a call of `fn` is checked against, if it is one of our wrappers. */
export function enforcedBy(fn: object): Declaration[] | undefined {
  const wrapping = wrappingOf(fn);
  return wrapping && [...wrapping.declarations, ...wrapping.beneath];
}

/** What a function is known to return. */
export function returnKindOf(fn: object): ReturnKind | undefined {
  return wrappingOf(fn)?.kind ?? kindOfFunction(fn);
}

/** Sets the rules that a wrapper enforces. */
export function enforce(wrapping: Wrapping, declarations: readonly Declaration[]): void {
  const plan = planOf(declarations);
  for (const filter of plan.preFilters) {
    argumentIndex(filter, wrapping.original.length, wrapping.method);
  }
  wrapping.declarations = declarations;
  wrapping.plan = plan;
}

/**
 * Wraps `original`. The wrapper takes its name, length, properties and metadata from `looksLike`.
 */
export function wrap(
  settings: Omit<Wrapping, 'plan'>,
  looksLike: object = settings.original,
): Method {
  const { original } = settings;
  const wrapping: Wrapping = { ...settings, plan: planOf([]) };
  enforce(wrapping, settings.declarations);
  const body = ({ target, args }: Call): unknown => Reflect.apply(original, target, args);

  // Method syntax: it has a `this`, and cannot be called with `new`.
  // eslint-disable-next-line @typescript-eslint/unbound-method
  const { wrapper } = {
    wrapper(this: unknown, ...args: unknown[]): unknown {
      if (wrapping.verify) {
        wrapping.verify();
        wrapping.verify = undefined;
      }
      const { kind = checkedAtCall, plan, method, target = this } = wrapping;
      if (plan.showsArguments) Object.freeze(args);
      const call = {
        owner: currentScope(),
        args,
        target,
        origin: currentOrigin(),
        method,
        serial: nextSerial(),
      };
      return wrapping.declarations.length === 0 ? body(call) : kind(plan, call, body);
    },
  };
  Object.defineProperty(wrapper, 'bind', { value: bind, writable: true, configurable: true });
  for (const key of Reflect.ownKeys(looksLike)) {
    if (key === 'prototype' || key === 'arguments' || key === 'caller') continue;
    // util.promisify would call this function instead of the wrapper, and no rule guards it.
    if (key === Symbol.for('nodejs.util.promisify.custom')) continue;
    Object.defineProperty(wrapper, key, Object.getOwnPropertyDescriptor(looksLike, key) ?? {});
  }
  // Keeps the `Symbol.toStringTag` by which libraries know an async function or generator.
  if (kindOfFunction(looksLike))
    Object.setPrototypeOf(wrapper, Object.getPrototypeOf(looksLike) as object);
  copyMetadata(looksLike, wrapper);
  wrappings.set(wrapper, wrapping);
  return wrapper;
}
