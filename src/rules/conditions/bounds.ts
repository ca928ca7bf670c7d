import { ALL, and, NONE, or, UNKNOWN, type Tree } from './tree.js';

/**
 * What is known of a rule's answers before any row is read. `grants` includes every row that the
 * rule grants, and `denies` every row that it denies. A row may be in neither, for example if the
 * rule fails on it.
 */
export interface Bounds {
  readonly grants: Tree;
  readonly denies: Tree;
  /** The rows on which the rule does not fail. After a failure, no later rule is asked. */
  readonly sound: Tree;
  /**
   * Whether some rows are in neither `grants` nor `denies` because their values cannot be compared.
   */
  readonly doubtful: boolean;
}

/** The bounds of a rule that never fails. */
export function bounds(grants: Tree, denies: Tree): Bounds {
  return { grants, denies, sound: ALL, doubtful: false };
}

/** The bounds of a rule that grants every row. */
export const GRANTS_ALL = bounds(ALL, NONE);
/** The bounds of a rule that denies every row. */
export const DENIES_ALL = bounds(NONE, ALL);
/**
 * The bounds of a rule that grants no row even under `not`, because its comparison cannot be made.
 */
export const DOUBTS_ALL: Bounds = { ...bounds(NONE, NONE), doubtful: true };
/** The bounds of a rule that cannot be translated: it may grant or deny any row. */
export const OPAQUE = bounds(UNKNOWN, UNKNOWN);

/** The bounds with each of their trees changed. */
export function mapBounds(rule: Bounds, change: (tree: Tree) => Tree): Bounds {
  const { grants, denies, sound, doubtful } = rule;
  return { grants: change(grants), denies: change(denies), sound: change(sound), doubtful };
}

/** The same bounds, which may now include rows that get the other answer. */
export function inexact(rule: Bounds): Bounds {
  return { ...rule, grants: and(rule.grants, UNKNOWN), denies: and(rule.denies, UNKNOWN) };
}

/** The bounds of `not(rule)`. */
export function negated(rule: Bounds): Bounds {
  return { ...rule, grants: rule.denies, denies: rule.grants };
}

/** The bounds of "first or second". */
export function either(first: Bounds, second: Bounds): Bounds {
  const mayFail = second.sound.kind !== 'all';
  return {
    grants: or(first.grants, and(first.sound, second.grants)),
    denies: and(first.denies, second.denies),
    sound: mayFail
      ? and(first.sound, or(first.grants, second.sound, first.doubtful ? UNKNOWN : NONE))
      : first.sound,
    doubtful: first.doubtful || second.doubtful,
  };
}

/**
 * The same for a rule that asks `second` after a doubt too, as `anyOf` does for a null part of
 * `via`. A tree's parts are tried in order, and a `where` among them may fail. So `second` is put
 * ahead of `first.denies`, which would stop at a row in doubt and hide that failure.
 */
function eitherInTurn(first: Bounds, second: Bounds): Bounds {
  const result = either(first, second);
  if (!first.doubtful) return result;
  return { ...result, denies: and(or(first.grants, second.denies), result.denies) };
}

/** The bounds of "first and second". */
export function both(first: Bounds, second: Bounds): Bounds {
  const result = negated(either(negated(first), negated(second)));
  // If the first rule is in doubt, whether the second is asked depends on their position in the
  // whole rule. So the denied rows are not known exactly.
  return first.doubtful ? { ...result, denies: and(result.denies, UNKNOWN) } : result;
}

/** The same for the rule `allOf`, which asks its second rule only after a grant. */
function bothInTurn(first: Bounds, second: Bounds): Bounds {
  const denies = or(first.denies, and(first.grants, second.denies));
  return { ...both(first, second), ...(first.doubtful && { denies }) };
}

/** Joins the bounds of each half, since joining one at a time would copy all the others each time. */
function inHalves(join: typeof both, parts: readonly Bounds[], neutral: Bounds): Bounds {
  if (parts.length < 2) return parts[0] ?? neutral;
  const half = parts.length >> 1;
  return join(
    inHalves(join, parts.slice(0, half), neutral),
    inHalves(join, parts.slice(half), neutral),
  );
}

/** The bounds of "all of these". */
export const boundsOfAll = (parts: readonly Bounds[]): Bounds => inHalves(both, parts, GRANTS_ALL);
/** The bounds of "any of these". */
export const boundsOfAny = (parts: readonly Bounds[]): Bounds =>
  inHalves(either, parts, DENIES_ALL);

/**
 * The bounds of `allOf`, `anyOf` or an expression's `&&` over a list. Like those rules, it skips the
 * rest once every row is decided.
 */
export async function boundsOfCombinator<T>(
  kind: 'allOf' | 'anyOf' | '&&',
  parts: readonly T[],
  boundsOf: (part: T) => Bounds | Promise<Bounds>,
): Promise<Bounds> {
  const found: Bounds[] = [];
  for (const part of parts) {
    const next = await boundsOf(part);
    found.push(next);
    if ((kind === 'anyOf' ? next.grants : next.denies).kind === 'all') break;
  }
  if (kind === 'anyOf') return inHalves(eitherInTurn, found, DENIES_ALL);
  return inHalves(kind === 'allOf' ? bothInTurn : both, found, GRANTS_ALL);
}
