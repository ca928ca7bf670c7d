// Translates a CASL ability's rules into bounds, for `conditionOf`.
import {
  and,
  both,
  bounds,
  DENIES_ALL,
  either,
  GRANTS_ALL,
  negated,
  OPAQUE,
  or,
  UNKNOWN,
  type Bounds,
} from '../../internals.js';
import type { Ability, CaslRule, CaslTest } from './casl-rules.js';
import { isSubjectType, nameOf, typesNamed, type SubjectType } from './casl-types.js';
import { comparison } from './comparison.js';
import { probe, type ResourceMapping } from './probe.js';

const partsOf = ({ field, value }: CaslTest): CaslTest[] =>
  field === undefined && Array.isArray(value) ? (value as CaslTest[]) : [];

function fieldsIn(test: CaslTest | undefined): string[] {
  return test
    ? [typeof test.field === 'string' ? test.field : [], ...partsOf(test).map(fieldsIn)].flat()
    : [];
}

function translate(test: CaslTest, resource: ResourceMapping): Bounds {
  const { operator, field, value } = test;
  if (typeof field === 'string') return comparison(resource.fieldOf(field), operator, value);
  const parts = partsOf(test).map((part) => translate(part, resource));
  if (field !== undefined || !Array.isArray(value)) return OPAQUE;
  if (operator === 'and') return parts.reduce(both, GRANTS_ALL);
  return operator === 'or' && parts.length > 0 ? parts.reduce(either) : OPAQUE;
}

/**
 * `rules` are in CASL's order, with the last defined first. The first rule that matches decides.
 */
function boundsOfRules(rules: readonly CaslRule[], resource: ResourceMapping): Bounds {
  return rules.reduceRight((rest, { conditions, ast, inverted }) => {
    const matches = !conditions ? GRANTS_ALL : ast ? translate(ast, resource) : OPAQUE;
    return inverted ? both(negated(matches), rest) : either(matches, rest);
  }, DENIES_ALL);
}

/** The rows on which an ability may grant the action. `resource` is the option of that name. */
export function boundsOfAbility(
  ability: Ability,
  action: string,
  resource: (element: never) => unknown,
): Bounds {
  const type = probe(resource, [], true)?.type;
  if (!isSubjectType(type)) return OPAQUE;
  const types = new Set<SubjectType>([
    type,
    nameOf(type),
    ...typesNamed(ability.rules, nameOf(type)),
  ]);
  const rules = [...types].map((each) => ability.rulesFor(action as never, each as never));
  const mapping = probe(
    resource,
    rules.flat().flatMap(({ ast }) => fieldsIn(ast)),
    true,
  );
  if (!mapping) return OPAQUE;
  const each = rules.map((list) => boundsOfRules(list, mapping));
  if (each.length === 1) return each[0] as Bounds;
  // There are rules for both a class and its name. Which apply depends on the element, so select
  // the rows that either may grant.
  return bounds(and(or(...each.map(({ grants }) => grants)), UNKNOWN), UNKNOWN);
}
