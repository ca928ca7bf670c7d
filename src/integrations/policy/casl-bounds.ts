// Translates a CASL ability's rules into bounds, for `conditionOf`.
import {
  and,
  both,
  bounds,
  comparingAs,
  DENIES_ALL,
  either,
  fromPolicy,
  GRANTS_ALL,
  mapBounds,
  negated,
  OPAQUE,
  or,
  UNKNOWN,
  type Bounds,
} from '../../internals.js';
import { fieldsIn, translate } from './casl-conditions.js';
import type { Ability, CaslRule } from './casl-rules.js';
import { isSubjectType, nameOf, typesNamed, type SubjectType } from './casl-types.js';
import type { ResourceMapping } from './mapping.js';

/**
 * `rules` are in CASL's order, with the last defined first. The first rule that matches decides.
 */
function boundsOfRules(rules: readonly CaslRule[], resource: ResourceMapping): Bounds {
  const fieldOf = resource.fieldOf.bind(resource);
  const found = rules.reduceRight((rest, { conditions, ast, inverted }) => {
    const matches = !conditions ? GRANTS_ALL : ast ? translate(ast, fieldOf) : OPAQUE;
    return inverted ? both(negated(matches), rest) : either(matches, rest);
  }, DENIES_ALL);
  return mapBounds(comparingAs('json', found), fromPolicy);
}

/** The rows on which an ability may grant the action. `mappingFor` gets the attributes that its rules test. */
export function boundsOfAbility(
  ability: Ability,
  { action, field }: { action: string; field: string | undefined },
  mappingFor: (attributes: string[]) => ResourceMapping | undefined,
): Bounds {
  const type = mappingFor([])?.type;
  if (!isSubjectType(type)) return OPAQUE;
  const types = new Set<SubjectType>([
    type,
    nameOf(type),
    ...typesNamed(ability.rules, nameOf(type)),
  ]);
  const rules = [...types].map((each) => ability.rulesFor(action as never, each as never, field));
  const mapping = mappingFor(rules.flat().flatMap(({ ast }) => fieldsIn(ast)));
  if (!mapping) return OPAQUE;
  const each = rules.map((list) => boundsOfRules(list, mapping));
  if (each.length === 1) return each[0] as Bounds;
  // There are rules for both a class and its name. Which apply depends on the element, so select
  // the rows that either may grant.
  return bounds(and(or(...each.map(({ grants }) => grants)), UNKNOWN), UNKNOWN);
}
