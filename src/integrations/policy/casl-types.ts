// Safety net. It catches a `cannot` that was written for a class while `resource` gives the class's
// name, or the reverse, by comparing names. It can only add denials. It misses a class that a
// minifier has renamed. The sound form is to use the same string or class in the rules and in
// `resource`.

/** What CASL calls a subject type: a name or a class. */
export type SubjectType = string | (abstract new (...args: never[]) => unknown);

/** Whether the value is a subject type. */
export const isSubjectType = (type: unknown): type is SubjectType =>
  typeof type === 'string' || typeof type === 'function';

/** The name by which CASL knows a type. */
export function nameOf(type: SubjectType): string {
  return typeof type === 'string'
    ? type
    : ((type as { modelName?: string }).modelName ?? type.name);
}

const typesByRules = new WeakMap<object, SubjectType[]>();

/**
 * The subject types in an ability's rules that have this name: the string itself, and any classes.
 */
export function typesNamed(
  rules: readonly { readonly subject?: unknown }[] | undefined,
  name: string,
): SubjectType[] {
  if (!rules) return [];
  let types = typesByRules.get(rules);
  types ??= [...new Set(rules.flatMap(({ subject }) => subject))].filter(isSubjectType);
  typesByRules.set(rules, types);
  return types.filter((each) => nameOf(each) === name);
}
