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
import { isType, nameOf, spellingsOf, type SubjectType } from './casl-types.js';
import { comparison } from './comparison.js';
import { probe, type Probed } from './probe.js';

const partsOf = ({ field, value }: CaslTest): CaslTest[] =>
  field === undefined && Array.isArray(value) ? (value as CaslTest[]) : [];

function fieldsIn(test: CaslTest | undefined): string[] {
  return test
    ? [typeof test.field === 'string' ? test.field : [], ...partsOf(test).map(fieldsIn)].flat()
    : [];
}

function translate(test: CaslTest, resource: Probed): Bounds {
  const { operator, field, value } = test;
  if (typeof field === 'string') return comparison(resource.fieldOf(field), operator, value);
  const parts = partsOf(test).map((part) => translate(part, resource));
  if (field !== undefined || !Array.isArray(value)) return OPAQUE;
  if (operator === 'and') return parts.reduce(both, GRANTS_ALL);
  return operator === 'or' && parts.length > 0 ? parts.reduce(either) : OPAQUE;
}

/** The first rule that matches decides, and the most recent comes first. */
function ofRules(rules: readonly CaslRule[], resource: Probed): Bounds {
  return rules.reduceRight((rest, { conditions, ast, inverted }) => {
    const matches = !conditions ? GRANTS_ALL : ast ? translate(ast, resource) : OPAQUE;
    return inverted ? both(negated(matches), rest) : either(matches, rest);
  }, DENIES_ALL);
}

/** Where an ability may grant the action on what `resource` describes. */
export function boundsOfAbility(
  ability: Ability,
  action: string,
  resource: (element: never) => unknown,
): Bounds {
  const type = probe(resource, [], true)?.type;
  if (!isType(type)) return OPAQUE;
  const spellings = new Set<SubjectType>([
    type,
    nameOf(type),
    ...spellingsOf(ability.rules, nameOf(type)),
  ]);
  const rules = [...spellings].map((each) => ability.rulesFor(action as never, each as never));
  const probed = probe(
    resource,
    rules.flat().flatMap(({ ast }) => fieldsIn(ast)),
    true,
  );
  if (!probed) return OPAQUE;
  const each = rules.map((list) => ofRules(list, probed));
  if (each.length === 1) return each[0] as Bounds;
  // Whether a class's rules or its name's apply shows only on an element.
  return bounds(and(or(...each.map(({ grants }) => grants)), UNKNOWN), UNKNOWN);
}
