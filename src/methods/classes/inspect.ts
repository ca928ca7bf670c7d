import { ConfigurationError } from '../../foundation/errors.js';
import { processWide } from '../../foundation/process-wide.js';
import { throwConfigError } from '../../foundation/validate.js';
import { warn } from '../../foundation/warn.js';
import { namedBy } from '../../rules/rule.js';
import { requirementsOf } from './inheritance.js';
import { boundGettersOf, boundMethodOf, looksLikeReplacement } from './function-text.js';
import { chainOf, definedOn, methodNames, methodsOf, prototypeOfClass } from './members.js';
import { wrapperHiddenBy } from './replaced.js';
import { applyRulesToAll, applyRulesToMethod } from './apply-rules.js';
import { labelOf, noteClass, seesConstruction } from './written.js';
import { CHECK_ORDER, type Declaration, type MethodCheck } from '../plan.js';
import { prototypeProxies } from './secure-object.js';
import { enforcedBy, wrappingOf } from '../wrap.js';

/** What a method requires. */
export interface MethodReport {
  /** Whether it is open on purpose. With no checks and this false, it was forgotten. */
  readonly public: boolean;
  /** All of its rules as one text, such as `allOf(hasRole('A'), canRead)`. */
  readonly description: string;
  /** Each rule, in the order of the checks. */
  readonly checks: readonly { readonly check: MethodCheck; readonly description: string }[];
  /** The roles that its rules ask for, without the prefix. Those under `not` are left out. */
  readonly roles: readonly string[];
  /** The authorities that its rules ask for. */
  readonly authorities: readonly string[];
}

/** Where a target's methods are: for a class, its prototype and itself. */
function holdersOf(where: string, target: object): object[] {
  if (Object(target) !== target)
    throwConfigError(`${where} target`, target, 'Pass a class or an object.');
  const prototype = prototypeOfClass(target);
  if (!prototype) return [target];
  const prototypeProxy = prototypeProxies.get(target);
  if (prototypeProxy) return [prototypeProxy, target];
  noteClass(target);
  // The first construction would apply the rules too, so the report describes what every instance
  // will enforce.
  if (chainOf(prototype).some(seesConstruction)) applyRulesToAll(prototype);
  return [prototype, target];
}

function isInstance(holder: object): boolean {
  return typeof holder !== 'function' && !Object.hasOwn(holder, 'constructor');
}

function isField(holder: object, key: PropertyKey): boolean {
  return isInstance(holder) && Object.hasOwn(holder, key);
}

/**
 * Puts the rules back on a method whose wrapper another function has replaced, in a class whose
 * construction would not do so. A function that does not seem to call the wrapper is left alone, so
 * that the report lists it.
 */
function restoreRules(holder: object, key: PropertyKey): void {
  const owner = definedOn(holder, key);
  const descriptor = owner && !isField(owner, key) && methodsOf(owner).get(key);
  if (!descriptor) return;
  const fn = descriptor.value as object;
  if (!wrapperHiddenBy(owner, key, fn) || looksLikeReplacement(fn, key)) return;
  applyRulesToMethod(owner, key, descriptor);
  warn(
    `Another function has taken the place of ${labelOf(owner, key)}, and may not call it. It is now ` +
      'under its rules, but only because assertSecured or rulesOf has run. Put the rules above the ' +
      'other decorators, or put a rule on the class.',
  );
}

function examine(
  holder: object,
  key: PropertyKey,
  boundByGetter?: object,
): { enforced: readonly Declaration[]; public: boolean; lacksRule: boolean } {
  restoreRules(holder, key);
  const fn = boundByGetter ?? (Reflect.get(holder, key) as object);
  const bound = isField(holder, key) && boundMethodOf(holder, fn);
  if (bound) return examine(Object.getPrototypeOf(holder) as object, bound);
  const enforced = enforcedBy(fn) ?? [];
  const required = requirementsOf(holder, key);
  return {
    enforced,
    public: enforced.length === 0 && (required.public || wrappingOf(fn) !== undefined),
    // A class's rule never applies to a field, so a field only needs a rule of its own.
    lacksRule:
      !isField(holder, key) && required.declarations.some((rule) => !enforced.includes(rule)),
  };
}

/**
 * Whether a class's version of a method lacks a rule that it should inherit. Under
 * `experimentalDecorators`, none of our code runs when an undecorated subclass is defined.
 * It does not use `examine`, which would also put rules back on replaced methods.
 */
export function losesInheritedRule(type: object, key: PropertyKey): boolean {
  const owner = definedOn(prototypeOfClass(type) ?? null, key);
  const parent = owner && (Object.getPrototypeOf(owner) as object | null);
  if (!parent || !(key in parent)) return false;
  const inherited = requirementsOf(parent, key).declarations;
  if (inherited.length === 0) return false;
  const [holder] = holdersOf('losesInheritedRule', type) as [object];
  const fn = Reflect.get(holder, key) as object;
  const enforced = enforcedBy(wrapperHiddenBy(holder, key, fn) ?? fn) ?? [];
  return requirementsOf(holder, key).declarations.some(
    (rule) => inherited.includes(rule) && !enforced.includes(rule),
  );
}

type Recognizer = (type: { prototype: unknown }, method: { readonly name: string }) => boolean;

const recognizers = processWide('recognizers', () => new Set<Recognizer>());

/** Tells `assertSecured` of methods that a framework guards before it calls them. */
export function recognizeGuards(isGuarded: Recognizer): void {
  recognizers.add(isGuarded);
}

function hasFrameworkGuard(holder: object, key: PropertyKey): boolean {
  const type: unknown = Reflect.get(holder, 'constructor');
  const method: unknown = Reflect.get(holder, key);
  if (typeof type !== 'function' || typeof method !== 'function') return false;
  return [...recognizers].some((isGuarded) => isGuarded(type, method));
}

/**
 * Throws a `ConfigurationError` that lists every method with neither a rule nor `@Public`.
 *
 * @example
 * ```ts
 * import { assertSecured } from 'stream-authz';
 *
 * assertSecured(documents); // throws if a method has neither a rule nor Public
 * ```
 */
export function assertSecured(...classesOrObjects: object[]): void {
  if (classesOrObjects.length === 0)
    throwConfigError('assertSecured', [], 'Pass at least one class or object.');
  const open = new Set<string>();
  for (const holder of classesOrObjects.flatMap((target) => holdersOf('assertSecured', target))) {
    const getters = boundGettersOf(
      isInstance(holder) ? (Object(Object.getPrototypeOf(holder)) as object) : holder,
    );
    for (const key of [...methodNames(holder), ...getters.keys()]) {
      const { enforced, lacksRule, public: isPublic } = examine(holder, key, getters.get(key));
      if (lacksRule)
        open.add(`${labelOf(holder, key)} (an inherited or class rule cannot reach it)`);
      else if (
        enforced.length === 0 &&
        !isPublic &&
        (getters.has(key) || !hasFrameworkGuard(holder, key))
      )
        open.add(labelOf(holder, key));
    }
  }
  if (open.size === 0) return;
  throw new ConfigurationError(
    'assertSecured',
    `unguarded methods: ${[...open].join(', ')}`,
    'Give each a rule of its own or @Public(). Make a function in a field a method or #private, ' +
      'or wrap it in secure().',
  );
}

/**
 * What a call of this method is checked against. For a class, an instance method comes first.
 *
 * @example
 * ```ts
 * import { rulesOf } from 'stream-authz';
 *
 * const { description, roles } = rulesOf(documents, 'list');
 * ```
 */
export function rulesOf(target: object, method: string | symbol): MethodReport {
  const holder = holdersOf('rulesOf', target).find((each) => methodNames(each).includes(method));
  if (!holder) {
    throw new ConfigurationError(
      'rulesOf method',
      `"${String(method)}"`,
      'Name a method of the target.',
    );
  }
  const { enforced, public: isPublic } = examine(holder, method);
  const rules = CHECK_ORDER.flatMap((check) =>
    enforced.flatMap(({ name, check: { rule } }) => (name === check ? [{ ...rule, check }] : [])),
  );
  const checks = rules.map(({ check, description }) => ({ check, description }));
  const texts = checks.map(({ description }) => description);
  const description =
    texts.length > 1
      ? `allOf(${texts.join(', ')})`
      : (texts[0] ?? (isPublic ? 'public' : 'unguarded'));
  return { public: isPublic, description, checks, ...namedBy(rules) };
}
