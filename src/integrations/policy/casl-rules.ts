import { isSubjectType, nameOf, typesNamed, type SubjectType } from './casl-types.js';

/** The part of a CASL ability that is used. */
export interface Ability {
  readonly rules?: readonly { readonly subject?: unknown }[];
  detectSubjectType?(object: never): unknown;
  rulesFor(action: never, type: never, field?: string): readonly CaslRule[];
}

/** A part of a rule's conditions, as CASL has parsed them. */
export interface CaslTest {
  readonly operator: string;
  readonly field?: unknown;
  readonly value: unknown;
}

/** One `can` or `cannot`. */
export interface CaslRule {
  readonly conditions?: unknown;
  readonly ast?: CaslTest;
  readonly inverted: boolean;
  readonly reason: string | undefined;
  readonly priority?: number;
  matchesConditions(object: never): boolean;
}

/**
 * Whether CASL treats the two as the same type. Two classes that only share a `name` are different
 * types.
 */
function isSameType(a: SubjectType, b: SubjectType): boolean {
  const hasExplicitName = (type: SubjectType): boolean =>
    typeof type === 'string' || 'modelName' in type;
  return a === b || (nameOf(a) === nameOf(b) && [a, b].some(hasExplicitName));
}

function detectedType(ability: Ability, element: unknown): SubjectType | undefined {
  try {
    const type =
      typeof element === 'object' && element && ability.detectSubjectType?.(element as never);
    return isSubjectType(type) ? type : undefined;
  } catch {
    // Detection may throw for these elements. That is no error, since `resource` has given the
    // type.
    return undefined;
  }
}

/**
 * The rule that CASL's `relevantRuleFor` would find. That method needs `subject()`, which writes to
 * the element and throws if the element is frozen.
 */
export function decisiveRule(
  ability: Ability,
  question: {
    action: string;
    type: SubjectType;
    element: unknown;
    attributes: object;
    field: string | undefined;
  },
): CaslRule | undefined {
  const { action, type, element, attributes, field } = question;
  const firstFor = (each: SubjectType): CaslRule | undefined =>
    ability
      .rulesFor(action as never, each as never, field)
      .find((rule) => rule.matchesConditions(attributes as never));
  const detected = detectedType(ability, element);
  // If the ability detects the same type as `resource` gave, decide exactly as `ability.can` does.
  if (detected !== undefined && isSameType(detected, type)) return firstFor(detected);

  // CASL stores the rules for a class separately from those for its name. A later `cannot` for
  // either one must override the grant.
  const rule = firstFor(type);
  if (!rule || rule.inverted) return rule;
  const others = [...typesNamed(ability.rules, nameOf(type)), ...(detected ? [detected] : [])].map(
    firstFor,
  );
  return (
    others.find(
      (other) => other?.inverted && (other.priority ?? 0) < (rule.priority ?? Infinity),
    ) ?? rule
  );
}
