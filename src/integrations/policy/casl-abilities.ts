// Keeps the abilities that the program's function has built, for as long as that is safe.
import type { Authentication, RuleContext } from '../../index.js';
import { isThenable, nextMoment, streamOf, type Evaluation } from '../../internals.js';
import type { Ability } from './casl-rules.js';

/** The program's function that builds a user's ability. */
export type AbilityFor = (authentication: Authentication) => Ability | PromiseLike<Ability>;

interface Kept {
  readonly user: Authentication;
  /** The moment at which the function was called. */
  readonly builtAt: number;
  ability: Ability | Promise<Ability>;
}

/** By function, so that its rules share an ability, and then by stream or by authentication. */
const abilities = new WeakMap<AbilityFor, WeakMap<object, Kept>>();

/**
 * The ability for a question. The function may read anything, such as a table of roles, so its
 * result serves one stream or call, until a recheck or an update. With `perUser` the program has
 * said that it reads only the authentication, and the result serves every question of that object.
 */
export function abilityIn(
  context: RuleContext,
  abilityFor: AbilityFor,
  perUser: boolean,
): Ability | Promise<Ability> {
  const user = context.authentication;
  const stream: Partial<Evaluation> = streamOf(context);
  const key = perUser ? user : stream;
  let all = abilities.get(abilityFor);
  if (!all) abilities.set(abilityFor, (all = new WeakMap()));
  const known = all.get(key);
  if (known?.user === user && known.builtAt > (stream.freshSince ?? 0)) return known.ability;
  const builtAt = nextMoment();
  const given = abilityFor(user);
  const kept = { user, builtAt, ability: isThenable(given) ? Promise.resolve(given) : given };
  all.set(key, kept);
  if (kept.ability instanceof Promise) {
    kept.ability.then(
      (ability) => (kept.ability = ability),
      () => all.get(key) === kept && all.delete(key),
    );
  }
  return kept.ability;
}
