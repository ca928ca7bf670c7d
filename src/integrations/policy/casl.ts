import { deny, type Answer, type Authentication, type RuleContext } from '../../index.js';
import { isThenable, OPAQUE, streamOf, text, withBounds } from '../../internals.js';
import { boundsOfAbility } from './casl-bounds.js';
import { decisiveRule, type Ability } from './casl-rules.js';
import type { SubjectType } from './casl-types.js';
import { readMapping, type StatedMapping } from './mapping.js';
import { probe } from './probe.js';
import {
  actionFor,
  checkOptions,
  withRuleName,
  throwInvalidOption,
  type Entity,
} from './options.js';

interface CaslOptions<T> {
  action: string | ((element: T) => string);
  /** Conditions are matched against `attributes`, or else against the element. */
  resource: (element: T) => { type: SubjectType } & Omit<Partial<Entity>, 'type'>;
  /** Ask about this one field, as `ability.can(action, element, field)` does. For a field shape. */
  field?: string;
  /** What `resource` does, for `conditionOf`. Without `attributes`, each field is its own. */
  mapping?: Pick<StatedMapping<SubjectType>, 'type' | 'attributes'>;
}

/**
 * A synchronous rule that asks a CASL ability. `abilityFor` runs once for each stream, and again
 * when the user is updated.
 *
 * @example
 * ```ts
 * import { createMongoAbility } from '@casl/ability';
 * import { casl } from 'stream-authz/casl';
 *
 * const canRead = casl(() => createMongoAbility([{ action: 'read', subject: 'Doc' }]), {
 *   action: 'read',
 *   resource: (_doc: Doc) => ({ type: 'Doc' }),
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
  abilityFor: (authentication: Authentication) => Ability | PromiseLike<Ability>,
  options: CaslOptions<T>,
): (element: T, context: RuleContext) => Answer | Promise<Answer>;
export function casl<T>(
  abilityFor: (authentication: Authentication) => Ability | PromiseLike<Ability>,
  options: CaslOptions<T>,
): (element: T, context: RuleContext) => Answer | Promise<Answer> {
  if (typeof (abilityFor as unknown) !== 'function') {
    throwInvalidOption(
      'casl',
      'abilityFor',
      'Pass a function from an authentication to its ability.',
    );
  }
  checkOptions('casl', options, ['field', 'mapping']);
  const field = options.field === undefined ? undefined : text('casl field', options.field);
  const stated =
    options.mapping === undefined ? undefined : readMapping('casl', options.mapping, true);
  const abilityByStream = new WeakMap<
    object,
    { user: Authentication; ability: Ability | Promise<Ability> }
  >();

  const abilityIn = (context: RuleContext): Ability | Promise<Ability> => {
    const [stream, user] = [streamOf(context), context.authentication];
    const known = abilityByStream.get(stream);
    if (known?.user === user) return known.ability;
    const given = abilityFor(user);
    const entry = { user, ability: isThenable(given) ? Promise.resolve(given) : given };
    abilityByStream.set(stream, entry);
    if (entry.ability instanceof Promise) {
      entry.ability.then(
        (ability) => (entry.ability = ability),
        () => abilityByStream.get(stream) === entry && abilityByStream.delete(stream),
      );
    }
    return entry.ability;
  };

  const judge = (element: T, context: RuleContext): Answer | Promise<Answer> => {
    const { type, attributes = element } = options.resource(element);
    const action = actionFor(options, element);
    // If CASL gets a type's name or nothing in place of an object, it treats every condition as
    // met.
    if (typeof attributes !== 'object' || attributes === null || !type || isThenable(attributes)) {
      throw new TypeError(
        'casl needs a type and an object. Return { type, attributes } from resource.',
      );
    }
    if (typeof action !== 'string' || action === '') throw new TypeError('casl needs an action.');
    const answer = (ability: Ability): Answer => {
      const rule = decisiveRule(ability, { action, type, element, attributes, field });
      return rule?.inverted ? deny(rule.reason) : rule !== undefined;
    };
    const ability = abilityIn(context);
    return ability instanceof Promise ? ability.then(answer) : answer(ability);
  };
  return withBounds(withRuleName('casl', options, judge), async ({ context }) => {
    const { action, resource } = options;
    return typeof action === 'string'
      ? boundsOfAbility(
          await abilityIn(context),
          { action, field },
          (attributes) => stated ?? probe(resource, attributes, true),
        )
      : OPAQUE;
  });
}
