// A denial lists its missing factors by name. What a step-up challenge needs beyond the names is kept
// here, under the list, which is passed on unchanged from the verdict to the AccessDeniedError.
import { processWide } from '../foundation/process-wide.js';

type Factors = readonly string[];

/** What it takes to make up for a list of missing factors. */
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

/** The factors of two denials that must both be lifted. Pass `[]` for a denial that no factor lifts. */
export const factorsOfBoth = joiner((a, b) => a.filter((name) => b.includes(name)));

/** The factors of two denials of which one must be lifted. */
export const factorsOfEither = joiner((a, b) => [...new Set([...a, ...b])]);
