// A denial lists its missing factors by name. A challenge needs more than the names, and that is
// stored here with the list as its key. The same list object travels from the verdict to the
// AccessDeniedError. A denial for a missing OAuth scope has an empty list, with its scopes here.
import { processWide } from '../foundation/process-wide.js';

type Factors = readonly string[];

/** What the user must prove or obtain to satisfy a list of missing factors. */
interface StepUp {
  /** The factors of which any one is enough. It is empty if several are needed. */
  readonly alternatives: Factors;
  /** How recent the proof must be. */
  readonly maxAgeMs: number;
  /** The OAuth scopes that a new token needs, all of them. */
  readonly scopes: readonly string[];
}

const stepUps = processWide('step-ups', () => new WeakMap<Factors, StepUp>());

/** What the list asks for. In a list that the program made itself, any one factor is enough. */
export function stepUpOf(factors: Factors): StepUp {
  return stepUps.get(factors) ?? { alternatives: factors, maxAgeMs: Infinity, scopes: [] };
}

/** A denial's list of factors. By default any one of them is enough, however old. */
export function missingFactors(names: Factors, stepUp: Partial<StepUp>): Factors {
  const factors = Object.freeze([...new Set(names)]);
  stepUps.set(factors, { ...stepUpOf(factors), ...stepUp });
  return factors;
}

/** The OAuth scopes among these authorities, without their prefix. */
export function scopesAmong(authorities: readonly string[]): string[] {
  return authorities.flatMap((name) => /^SCOPE_(.+)$/s.exec(name)?.[1] ?? []);
}

function joiner(join: (first: StepUp, second: StepUp, lists: Factors[]) => Partial<StepUp>) {
  return (a: Factors | undefined, b: Factors | undefined): Factors | undefined => {
    if (!a || !b) return a ?? b;
    const [first, second] = [stepUpOf(a), stepUpOf(b)];
    const maxAgeMs = Math.min(first.maxAgeMs, second.maxAgeMs);
    return missingFactors([...a, ...b], { maxAgeMs, ...join(first, second, [a, b]) });
  };
}

const canBeMet = (list: Factors): boolean => list.length + stepUpOf(list).scopes.length > 0;

/**
 * The missing factors if the user has to satisfy both of two rules. Pass `[]` for a denial that no
 * factor or scope can change.
 */
export const factorsOfBoth = joiner((a, b, lists) => ({
  alternatives: a.alternatives.filter((name) => b.alternatives.includes(name)),
  scopes: lists.every(canBeMet) ? [...a.scopes, ...b.scopes] : [],
}));

/**
 * The missing factors if the user has to satisfy either of two rules. A client asks for every scope
 * that it is told of, so only one rule's are kept.
 */
export const factorsOfEither = joiner((a, b) => ({
  alternatives: [...new Set([...a.alternatives, ...b.alternatives])],
  scopes: a.scopes.length > 0 ? a.scopes : b.scopes,
}));
