// Finds the rules of a CASL ability that apply to a type.
import { ConfigurationError } from '../../index.js';

/** What CASL calls a subject type: a name or a class. */
export type SubjectType = string | (abstract new (...args: never[]) => unknown);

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

/** What an ability is asked about, apart from the element. */
export interface CaslQuestion {
  readonly action: string;
  readonly type: SubjectType;
  readonly field: string | undefined;
}

/** Whether the value is a subject type. */
const isSubjectType = (type: unknown): type is SubjectType =>
  typeof type === 'string' || typeof type === 'function';

/** The name that a minifier leaves alone: a string itself, or a class's `modelName`. */
const lastingNameOf = (type: SubjectType): string | undefined =>
  typeof type === 'string' ? type : (type as { modelName?: string }).modelName;

const nameOf = (type: SubjectType): string =>
  lastingNameOf(type) ?? (type as { name: string }).name;

/** The rules for a question in CASL's order, with the last defined first. */
export function rulesFor(ability: Ability, question: CaslQuestion): readonly CaslRule[] {
  return ability.rulesFor(question.action as never, question.type as never, question.field);
}

/**
 * CASL keeps the rules for a class apart from those for its name, and once a minifier has renamed
 * the class, nothing tells that the two are one type. Throws if a rule could be missed in that way.
 */
export function requireOneSpelling(ability: Ability, question: CaslQuestion): void {
  const { type } = question;
  const others = new Set<SubjectType>();
  for (const { subject } of ability.rules ?? []) {
    for (const other of Array.isArray(subject) ? subject : [subject])
      if (isSubjectType(other) && typeof other !== typeof type) others.add(other);
  }
  for (const other of others) {
    const own = new Set(rulesFor(ability, question));
    const missed = rulesFor(ability, { ...question, type: other }).filter((rule) => !own.has(rule));
    const mayBeRenamed = !lastingNameOf(type) || !lastingNameOf(other);
    const isSameName = nameOf(other) === nameOf(type);
    if (!missed.some(({ inverted }) => isSameName || (inverted && mayBeRenamed))) continue;
    const [asked, written] = [type, other].map((each) =>
      typeof each === 'string' ? `the string '${each}'` : `the class ${nameOf(each)}`,
    );
    throw new ConfigurationError(
      'casl type',
      `${asked}, while the ability has a rule for ${written}`,
      'Use the same string or class in both. If these are two types, give the class a static modelName.',
    );
  }
}

/** The type that the ability itself finds for an element, such as a subclass. */
export function detectedType(ability: Ability, element: unknown): SubjectType | undefined {
  try {
    const type =
      typeof element === 'object' && element && ability.detectSubjectType?.(element as never);
    return isSubjectType(type) ? type : undefined;
  } catch {
    // Detection may throw for these elements. That is no error, since the program has given the type.
    return undefined;
  }
}
