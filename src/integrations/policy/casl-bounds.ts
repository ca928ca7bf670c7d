// Translates a CASL ability's rules into bounds, for `conditionOf`.
import {
  both,
  boundsOfAny,
  takingIdText,
  DENIES_ALL,
  either,
  fromPolicy,
  GRANTS_ALL,
  mapBounds,
  negated,
  OPAQUE,
  type Bounds,
} from '../../internals.js';
import { translate } from './casl-conditions.js';
import type { CaslRule } from './casl-rules.js';
import type { Mapping } from './mapping.js';

/**
 * `rules` are in CASL's order, with the last defined first. The first rule that matches decides.
 */
export function boundsOfRules(rules: readonly CaslRule[], { fieldOf }: Mapping): Bounds {
  // Neighbours with the same effect are joined at once. One at a time would take quadratic time.
  const runs: { inverted: boolean; matches: Bounds[] }[] = [];
  for (const { conditions, ast, inverted } of rules) {
    if (runs.at(-1)?.inverted !== inverted) runs.push({ inverted, matches: [] });
    runs.at(-1)?.matches.push(!conditions ? GRANTS_ALL : ast ? translate(ast, fieldOf) : OPAQUE);
  }
  const found = runs.reduceRight((rest, { inverted, matches }) => {
    const any = boundsOfAny(matches);
    return inverted ? both(negated(any), rest) : either(any, rest);
  }, DENIES_ALL);
  return mapBounds(takingIdText(found), fromPolicy);
}
