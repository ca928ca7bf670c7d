import {
  ConfigurationError,
  deny,
  type Answer,
  type Authentication,
  type RuleContext,
} from '../../index.js';
import { callable, flag, isThenable, OPAQUE, text, withBounds } from '../../internals.js';
import { abilityIn, type AbilityFor } from './casl-abilities.js';
import { boundsOfRules } from './casl-conditions.js';
import { isDocument, requireLoaded } from './casl-documents.js';
import { fieldsOf, matches } from './casl-fields.js';
import {
  detectedType,
  requireOneSpelling,
  rulesFor,
  type Ability,
  type CaslQuestion,
  type CaslRule,
  type SubjectType,
} from './casl-rules.js';
import { readMapping, resourceOf, type Mapping, type StatedMapping } from './mapping.js';
import { actionFor, checkOptions, checkResult, withRuleName, type Entity } from './options.js';

type CaslResource = { type: SubjectType } & Omit<Partial<Entity>, 'type'>;

type CaslOptions<T> = {
  action: string | ((element: T) => string);
  /** Ask about this one field, as `ability.can(action, element, field)` does. For a field shape. */
  field?: string;
  /**
   * Says that the ability depends on the authentication alone. It is then built once for each
   * authentication object, and not for each stream or call. Default false.
   */
  perUser?: boolean;
} & (
  | {
      /** Conditions are matched against `attributes`, or else against the element. */
      resource: (element: T) => CaslResource;
      mapping?: undefined;
    }
  | {
      /** The same as data, which `conditionOf` can translate. */
      mapping: Pick<StatedMapping<SubjectType>, 'type' | 'attributes'>;
      resource?: undefined;
    }
);

const RESOURCE_KEYS = ['type', 'id', 'attributes', 'scope', 'policyVersion'];

function mappedResource(mapping: Mapping<SubjectType>, element: unknown): CaslResource {
  if (!mapping.fields) return { type: mapping.type };
  const { type, attributes = {} } = resourceOf(mapping, element);
  // CASL does not take an own property that holds undefined as missing.
  const present = Object.entries(attributes).filter(([, value]) => value !== undefined);
  return { type, attributes: Object.fromEntries(present) };
}

/** Throws if a rule tests an attribute that the mapping does not give, and so could never match. */
function requireMapped(rules: readonly CaslRule[], { fieldOf }: Mapping): void {
  for (const { path } of rules.flatMap((rule) => fieldsOf(rule).uses)) {
    const [name = ''] = path;
    if (fieldOf(name)) continue;
    const fix = `Add ${name}: 'its field' to attributes.`;
    throw new ConfigurationError('casl mapping', `no "${name}", which a rule tests`, fix);
  }
}

/** A mapping reads a document's fields as they were loaded, so they must be as they are stored. */
function requireMappedLoaded(rule: CaslRule, { fields, fieldOf }: Mapping, element: unknown): void {
  if (!fields || !isDocument(element)) return;
  for (const { path, comparesId, needsOwn } of fieldsOf(rule).uses)
    requireLoaded(element, fieldOf(path.join('.'))?.name.split('.') ?? [], comparesId || needsOwn);
}

/**
 * A synchronous rule that asks a CASL ability. `abilityFor` runs once for each stream or call, and
 * again after a recheck or an update of the user.
 *
 * @example
 * ```ts
 * import { createMongoAbility } from '@casl/ability';
 * import { casl } from 'stream-authz/casl';
 *
 * const canRead = casl(() => createMongoAbility([{ action: 'read', subject: 'Doc' }]), {
 *   action: 'read',
 *   mapping: { type: 'Doc' },
 * });
 * ```
 */
export function casl<T>(
  abilityFor: (authentication: Authentication) => Ability,
  options: CaslOptions<T>,
): (element: T, context: RuleContext) => Answer;
/**
 * A rule that asks a CASL ability that has to be loaded. Once the ability has loaded, the rule
 * answers synchronously.
 */
export function casl<T>(
  abilityFor: AbilityFor,
  options: CaslOptions<T>,
): (element: T, context: RuleContext) => Answer | Promise<Answer>;
export function casl<T>(
  abilityFor: AbilityFor,
  options: CaslOptions<T>,
): (element: T, context: RuleContext) => Answer | Promise<Answer> {
  callable('casl abilityFor', abilityFor);
  const mapping = readMapping('casl', options);
  const resource = mapping
    ? (element: T) => mappedResource(mapping, element)
    : (options.resource as (element: T) => CaslResource);
  checkOptions('casl', { ...options, resource }, ['field', 'mapping', 'perUser']);
  const field = options.field === undefined ? undefined : text('casl field', options.field);
  const perUser = flag('casl perUser', options.perUser ?? false);

  // For each list of rules, the actions on each type that have passed the checks below.
  const checked = new WeakMap<object, Map<SubjectType, Set<string>>>();

  const checkedRules = (ability: Ability, question: CaslQuestion): readonly CaslRule[] => {
    const [rules, key] = [rulesFor(ability, question), ability.rules ?? ability];
    if (checked.get(key)?.get(question.type)?.has(question.action)) return rules;
    requireOneSpelling(ability, question);
    if (mapping?.fields) requireMapped(rules, mapping);
    const types = checked.get(key) ?? new Map<SubjectType, Set<string>>();
    const actions = types.get(question.type) ?? new Set();
    checked.set(key, types.set(question.type, actions.add(question.action)));
    return rules;
  };

  const judge = (element: T, context: RuleContext): Answer | Promise<Answer> => {
    const given = resource(element);
    checkResult('resource', given, RESOURCE_KEYS);
    const { type, attributes = element } = given;
    const action = actionFor(options, element);
    // Given a type's name or nothing in place of an object, CASL takes every condition as met.
    if (typeof attributes !== 'object' || attributes === null || !type || isThenable(attributes)) {
      throw new TypeError(
        'casl needs a type and an object. Return { type, attributes } from resource.',
      );
    }
    if (typeof action !== 'string' || action === '') throw new TypeError('casl needs an action.');
    // This is CASL's `relevantRuleFor`. That method needs `subject()`, which writes to the element.
    const answer = (ability: Ability): Answer => {
      const isMatch = (rule: CaslRule): boolean => {
        if (mapping) requireMappedLoaded(rule, mapping, element);
        return matches(rule, attributes);
      };
      const rule = checkedRules(ability, { action, type, field }).find(isMatch);
      if (!rule || rule.inverted) return rule ? deny(rule.reason) : false;
      // A later `cannot` for the element's own type, such as a subclass, overrides the grant.
      const own = detectedType(ability, element) ?? type;
      const other =
        own === type ? rule : rulesFor(ability, { action, type: own, field }).find(isMatch);
      if (!other?.inverted || (other.priority ?? 0) >= (rule.priority ?? Infinity)) return true;
      if (!mapping) return deny(other.reason);
      // A condition that is built from the mapping would select this element.
      const fix =
        'A mapping is for elements of one type. For several, write resource in its place.';
      throw new ConfigurationError('casl mapping', 'an element of another type', fix);
    };
    const ability = abilityIn(context, abilityFor, perUser);
    return ability instanceof Promise ? ability.then(answer) : answer(ability);
  };
  return withBounds(withRuleName('casl', options, judge), async ({ context }) => {
    const { action } = options;
    if (!mapping || typeof action !== 'string') return OPAQUE;
    const question = { action, type: mapping.type, field };
    const ability = await abilityIn(context, abilityFor, perUser);
    return boundsOfRules(checkedRules(ability, question), mapping);
  });
}
