import { ALL, and, NONE, or, UNKNOWN, type Tree } from './tree.js';

/** Where a rule may grant and where it may deny. The two need not cover every row: it may fail. */
export interface Bounds {
  readonly grants: Tree;
  readonly denies: Tree;
  /** The rows on which it does not fail. A failure keeps the rules after it from being asked. */
  readonly sound: Tree;
  /** Whether some rows are in neither, since their values cannot be compared. */
  readonly doubtful: boolean;
}

/** The bounds of a rule that never fails. */
export function bounds(grants: Tree, denies: Tree): Bounds {
  return { grants, denies, sound: ALL, doubtful: false };
}

/** Of a rule that grants every row. */
export const GRANTS_ALL = bounds(ALL, NONE);
/** Of one that denies every row. */
export const DENIES_ALL = bounds(NONE, ALL);
/** Of one that denies every row, under `not` too. */
export const DOUBTS_ALL: Bounds = { ...bounds(NONE, NONE), doubtful: true };
/** Of one that cannot be translated. */
export const OPAQUE = bounds(UNKNOWN, UNKNOWN);

/** Of `not`. */
export function negated(of: Bounds): Bounds {
  return { ...of, grants: of.denies, denies: of.grants };
}

/** Of `anyOf`. */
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

/** Of `allOf`. */
export function both(first: Bounds, second: Bounds): Bounds {
  const result = negated(either(negated(first), negated(second)));
  // After a doubt, whether the second rule is asked at all depends on where they stand.
  return first.doubtful ? { ...result, denies: and(result.denies, UNKNOWN) } : result;
}

/** Of rules that are asked in turn. Like the rules, it stops once every row is decided. */
export async function inTurn<T>(
  kind: 'allOf' | 'anyOf',
  parts: readonly T[],
  boundsOf: (part: T) => Bounds | Promise<Bounds>,
): Promise<Bounds> {
  let result = kind === 'allOf' ? GRANTS_ALL : DENIES_ALL;
  for (const part of parts) {
    if ((kind === 'allOf' ? result.denies : result.grants).kind === 'all') break;
    result = (kind === 'allOf' ? both : either)(result, await boundsOf(part));
  }
  return result;
}
