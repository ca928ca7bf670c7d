// A denial lists its missing factors by name. A step-up challenge needs more than the names, and
// that is stored here with the list as its key. The same list object travels from the verdict to
// the AccessDeniedError.
import { processWide } from '../foundation/process-wide.js';

type Factors = readonly string[];

/** What the user must prove to satisfy a list of missing factors. */
interface StepUp {
  /** The factors of which any one is enough. It is empty if several are needed. */
  readonly alternatives: Factors;
  /** How recent the proof must be. */
  readonly maxAgeMs: number;
}

const stepUps = processWide('step-ups', () => new WeakMap<Factors, StepUp>());

/** What the list asks for. In a list that the program made itself, any one factor is enough. */
export function stepUpOf(factors: Factors): StepUp {
  return stepUps.get(factors) ?? { alternatives: factors, maxAgeMs: Infinity };
}

/** A denial's list of factors, which must have been proved within `maxAgeMs`. */
export function missingFactors(names: Factors, maxAgeMs = Infinity, alternatives = names): Factors {
  const factors = Object.freeze([...new Set(names)]);
  stepUps.set(factors, { alternatives, maxAgeMs });
  return factors;
}

function joiner(join: (first: Factors, second: Factors) => Factors) {
  return (a: Factors | undefined, b: Factors | undefined): Factors | undefined => {
    if (!a || !b) return a ?? b;
    const [first, second] = [stepUpOf(a), stepUpOf(b)];
    const maxAgeMs = Math.min(first.maxAgeMs, second.maxAgeMs);
    return missingFactors([...a, ...b], maxAgeMs, join(first.alternatives, second.alternatives));
  };
}

/**
 * The missing factors if the user has to satisfy both of two rules. Pass `[]` for a denial that no
 * factor can change.
 */
export const factorsOfBoth = joiner((a, b) => a.filter((name) => b.includes(name)));

/** The missing factors if the user has to satisfy either of two rules. */
export const factorsOfEither = joiner((a, b) => [...new Set([...a, ...b])]);
