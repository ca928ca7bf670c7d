import { isType, nameOf, spellingsOf, type SubjectType } from './casl-types.js';

/** The part of a CASL ability that is used. */
export interface Ability {
  readonly rules?: readonly { readonly subject?: unknown }[];
  detectSubjectType?(object: never): unknown;
  rulesFor(action: never, type: never): readonly CaslRule[];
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

/** Whether CASL takes the two for one type. Two classes are not one for having the same `name`. */
function isSameType(a: SubjectType, b: SubjectType): boolean {
  const isNamedOutright = (type: SubjectType): boolean =>
    typeof type === 'string' || 'modelName' in type;
  return a === b || (nameOf(a) === nameOf(b) && [a, b].some(isNamedOutright));
}

function detectedType(ability: Ability, element: unknown): SubjectType | undefined {
  try {
    const type =
      typeof element === 'object' && element && ability.detectSubjectType?.(element as never);
    return isType(type) ? type : undefined;
  } catch {
    // The program names the type itself, so its elements need not suit the ability's detection.
    return undefined;
  }
}

/** What `relevantRuleFor` finds, without `subject()`, which writes to the element and throws if it is frozen. */
export function decisiveRule(
  ability: Ability,
  question: { action: string; type: SubjectType; element: unknown; attributes: object },
): CaslRule | undefined {
  const { action, type, element, attributes } = question;
  const firstFor = (each: SubjectType): CaslRule | undefined =>
    ability
      .rulesFor(action as never, each as never)
      .find((rule) => rule.matchesConditions(attributes as never));
  const detected = detectedType(ability, element);
  // Where the ability knows the element as that type, it decides as `can` does.
  if (detected !== undefined && isSameType(detected, type)) return firstFor(detected);

  // CASL keeps a class's rules apart from its name's. A later `cannot` on either must not be missed.
  const rule = firstFor(type);
  if (!rule || rule.inverted) return rule;
  const others = [...spellingsOf(ability.rules, nameOf(type)), ...(detected ? [detected] : [])].map(
    firstFor,
  );
  return (
    others.find(
      (other) => other?.inverted && (other.priority ?? 0) < (rule.priority ?? Infinity),
    ) ?? rule
  );
}
