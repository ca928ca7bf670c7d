import { ConfigurationError } from '../../foundation/errors.js';
import { processWide } from '../../foundation/process-wide.js';
import { throwConfigError } from '../../foundation/validate.js';
import { namedBy } from '../../rules/rule.js';
import { requirementsOf } from './inheritance.js';
import {
  chainOf,
  isModule,
  membersOf,
  methodNames,
  PARTS,
  prototypeOfClass,
  type Member,
  type Part,
} from './members.js';
import { applyRulesToAll } from './apply-rules.js';
import { refuseUndecoratedSubclass } from './refusals.js';
import { labelOf, noteClass, seesConstruction, writtenOnClass } from './written.js';
import { CHECK_ORDER, type Declaration, type MethodCheck } from '../plan.js';
import { isView } from './object-proxies.js';
import { prototypeProxies } from './secure-object.js';
import { enforcedBy, wrappingOf, type Method } from '../wrap.js';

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
  // Apply the rules as the first construction would, so that the report holds for every instance.
  if (chainOf(prototype).some(seesConstruction)) {
    refuseUndecoratedSubclass(prototype);
    for (const holder of [prototype, target]) applyRulesToAll(holder);
  }
  return [prototype, target];
}

/** A holder's members. A module and a `secureObject` view show their methods only when read. */
function functionsOf(holder: object): Map<PropertyKey, Member> {
  if (!isModule(holder) && !isView(holder)) return membersOf(holder);
  return new Map(
    methodNames(holder).map((key) => [key, { value: Reflect.get(holder, key) as Method }]),
  );
}

function examine(
  holder: object,
  key: PropertyKey,
  fn: object,
  part: Part,
): { enforced: readonly Declaration[]; public: boolean; lacksRule: boolean } {
  wrappingOf(fn)?.verify?.();
  const enforced = enforcedBy(fn) ?? [];
  const isInstance = typeof holder !== 'function' && !Object.hasOwn(holder, 'constructor');
  const isField = isInstance && Object.hasOwn(holder, key);
  const rulesAt = isField ? (Object(Object.getPrototypeOf(holder)) as object) : holder;
  const required = requirementsOf(rulesAt, key, part);
  const isMarked = required.public || (isField && writtenOnClass(rulesAt)?.public === true);
  return {
    enforced,
    public: enforced.length === 0 && (isMarked || wrappingOf(fn) !== undefined),
    lacksRule: required.declarations.some((rule) => !enforced.includes(rule)),
  };
}

type Recognizer = (type: { prototype: unknown }, method: { readonly name: string }) => boolean;

const recognizers = processWide('recognizers', () => new Set<Recognizer>());

/** Tells `assertSecured` of methods that a framework guards before it calls them. */
export function recognizeGuards(isGuarded: Recognizer): void {
  recognizers.add(isGuarded);
}

function hasFrameworkGuard(holder: object, method: Method): boolean {
  const type: unknown = Reflect.get(holder, 'constructor');
  return (
    typeof type === 'function' && [...recognizers].some((isGuarded) => isGuarded(type, method))
  );
}

/**
 * Throws a `ConfigurationError` that lists every method, function field, getter and setter with
 * neither a rule nor `@Public`.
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
    for (const [key, member] of functionsOf(holder)) {
      for (const part of PARTS) {
        const fn = member[part];
        if (!fn) continue;
        const { enforced, lacksRule, public: isPublic } = examine(holder, key, fn, part);
        if (lacksRule) open.add(`${labelOf(holder, key)} (assigned after its class was built)`);
        else if (enforced.length === 0 && !isPublic && !hasFrameworkGuard(holder, fn))
          open.add(labelOf(holder, key));
      }
    }
  }
  if (open.size === 0) return;
  throw new ConfigurationError(
    'assertSecured',
    `unguarded methods: ${[...open].join(', ')}`,
    'Give each a rule or @Public(), or give the class a rule.',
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
  const [found] = holdersOf('rulesOf', target).flatMap((holder) => {
    const member = functionsOf(holder).get(method) ?? {};
    return PARTS.flatMap((part) =>
      member[part] ? examine(holder, method, member[part], part) : [],
    );
  });
  if (!found) {
    throw new ConfigurationError(
      'rulesOf method',
      `"${String(method)}"`,
      'Name a method of the target.',
    );
  }
  const { enforced, public: isPublic } = found;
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
