// Safety net. It catches a `cannot` that was written for a class while `resource` gives the class's
// name, or the reverse, by comparing names. That only adds denials. It misses a class that a minifier
// has renamed. The sound form is to write the rules and `resource` with the same string or class.

/** What CASL calls a subject type: a name or a class. */
export type SubjectType = string | (abstract new (...args: never[]) => unknown);

/** Whether the value is a subject type. */
export const isType = (type: unknown): type is SubjectType =>
  typeof type === 'string' || typeof type === 'function';

/** The name by which CASL knows a type. */
export function nameOf(type: SubjectType): string {
  return typeof type === 'string'
    ? type
    : ((type as { modelName?: string }).modelName ?? type.name);
}

const typesByRules = new WeakMap<object, SubjectType[]>();

/** The name and the classes of that name that an ability's rules are for. */
export function spellingsOf(
  rules: readonly { readonly subject?: unknown }[] | undefined,
  name: string,
): SubjectType[] {
  if (!rules) return [];
  let types = typesByRules.get(rules);
  types ??= [...new Set(rules.flatMap(({ subject }) => subject))].filter(isType);
  typesByRules.set(rules, types);
  return types.filter((each) => nameOf(each) === name);
}
