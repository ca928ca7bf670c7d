import { kindOfType, type ReturnKind } from '../return-kind.js';
import { returnTypeOf } from '../metadata.js';
import { narrow, type Declaration } from '../plan.js';
import { enforcedBy } from '../wrap.js';
import { chainOf, type Part } from './members.js';
import { hasFrameworkRule, writtenOnClass, writtenOnMethod } from './written.js';

/** What a method must be checked against, by its class and its ancestors. */
export interface Requirements {
  readonly declarations: readonly Declaration[];
  readonly public: boolean;
  readonly kind?: ReturnKind;
}

/** The rules that a holder's own method already enforces, as one that a mixin copied may. */
function broughtBy(holder: object, key: PropertyKey): readonly Declaration[] {
  const method: unknown = Object.getOwnPropertyDescriptor(holder, key)?.value;
  return (typeof method === 'function' ? enforcedBy(method) : undefined) ?? [];
}

/** Whether a rule is about what a call gives, and not about the call. */
export function judgesResult({ name }: Declaration): boolean {
  return name === 'postFilter' || name === 'postAuthorize' || name === 'filterFields';
}

/** Works out a member's rules from the base class down. */
export function requirementsOf(
  holder: object,
  key: PropertyKey,
  part: Part = 'value',
): Requirements {
  let classRules: Declaration[] = [];
  let methodRules: Declaration[] = [];
  /**
   * Rules from `broughtBy`. They are a separate list, so that none of them can override this
   * class's rules.
   */
  let brought: Declaration[] = [];
  const written = new Set<Declaration>();
  let publicOn: 'member' | 'class' | undefined;
  let isUnderClassRule = false;
  /** Whether the member has, or inherits, a framework's rule. */
  let hasGuard = false;
  let kind: ReturnKind | undefined;

  for (const level of chainOf(holder).reverse()) {
    const onClass = writtenOnClass(level);
    const onMethod = writtenOnMethod(level, key);
    const own = onMethod?.declarations ?? [];
    classRules = narrow(classRules, onClass?.declarations ?? []);
    kind = onMethod?.kind ?? kindOfType(returnTypeOf(level, key)) ?? kind;

    // A method that overrides another keeps the parent's rule for each check for which it has no
    // rule of its own.
    const isKept = ({ name }: Declaration): boolean =>
      !onMethod?.public && !own.some((rule) => rule.name === name);
    methodRules = [...methodRules.filter(isKept), ...own];
    for (const rule of [...(onClass?.declarations ?? []), ...own]) written.add(rule);
    const found = broughtBy(level, key).filter((rule) => !written.has(rule));
    for (const rule of found) written.add(rule);
    brought = [...brought.filter(isKept), ...found];

    const hasClassRule = Boolean(onClass?.declarations.length) || hasFrameworkRule(level);
    isUnderClassRule ||= hasClassRule;
    hasGuard = !onMethod?.public && (hasGuard || hasFrameworkRule(level, key));
    const hasRule = hasClassRule || hasGuard || methodRules.length + brought.length > 0;
    const opens = onClass?.public && !hasRule;
    if (onMethod?.public && onMethod.except !== part) publicOn = 'member';
    // An override does not inherit `@Public`, which covers only the body that it was written on.
    else if (own.length > 0 || Object.hasOwn(level, key)) publicOn = opens ? 'class' : undefined;
    // For an inherited member, a class's rule beats a class's `@Public`, whichever is the parent.
    else if (hasClassRule && publicOn === 'class') publicOn = undefined;
    else if (opens && !isUnderClassRule && key in level) publicOn ??= 'class';
  }
  const isPublic = publicOn !== undefined;
  const all = isPublic ? [] : [...narrow(classRules, methodRules), ...brought];
  const declarations = part === 'set' ? all.filter((rule) => !judgesResult(rule)) : all;
  return { declarations, public: isPublic, kind };
}
