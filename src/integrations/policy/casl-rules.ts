/** What CASL calls a subject type: a name or a class. */
export type SubjectType = string | (abstract new (...args: never[]) => unknown);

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

/** Whether the value is a subject type. */
export const isType = (type: unknown): type is SubjectType =>
  typeof type === 'string' || typeof type === 'function';

/** The name by which CASL knows a type. */
export function nameOf(type: SubjectType): string {
  return typeof type === 'string'
    ? type
    : ((type as { modelName?: string }).modelName ?? type.name);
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

const typesByRules = new WeakMap<object, SubjectType[]>();

/** The name and the classes of that name that the ability has rules for. */
export function spellingsOf({ rules }: Ability, name: string): SubjectType[] {
  if (!rules) return [];
  let types = typesByRules.get(rules);
  types ??= [...new Set(rules.flatMap(({ subject }) => subject))].filter(isType);
  typesByRules.set(rules, types);
  return types.filter((each) => nameOf(each) === name);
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
  const name = nameOf(type);
  const detected = detectedType(ability, element);
  // Where the ability knows the element by that name, it decides as `can` does.
  if (detected !== undefined && nameOf(detected) === name) return firstFor(detected);

  // CASL keeps a class's rules apart from its name's. A later `cannot` on either must not be missed.
  const rule = firstFor(type);
  if (!rule || rule.inverted) return rule;
  const others = [...spellingsOf(ability, name), ...(detected ? [detected] : [])].map(firstFor);
  return (
    others.find(
      (other) => other?.inverted && (other.priority ?? 0) < (rule.priority ?? Infinity),
    ) ?? rule
  );
}
