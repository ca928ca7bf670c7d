import { deny, type Answer, type Authentication, type RuleContext } from '../../index.js';
import { isThenable, OPAQUE, streamOf, withBounds } from '../../internals.js';
import { boundsOfAbility } from './casl-bounds.js';
import { decisiveRule, type Ability } from './casl-rules.js';
import type { SubjectType } from './casl-types.js';
import { actionFor, checkOptions, named, refuseOption, type Entity } from './options.js';

interface CaslOptions<T> {
  action: string | ((element: T) => string);
  /** Conditions are matched against `attributes`, or else against the element. */
  resource: (element: T) => { type: SubjectType } & Omit<Partial<Entity>, 'type'>;
}

/** A synchronous rule that asks a CASL ability. `abilityFor` runs once per stream and update. */
export function casl<T>(
  abilityFor: (authentication: Authentication) => Ability,
  options: CaslOptions<T>,
): (element: T, context: RuleContext) => Answer;
/** The same for an ability that has to be loaded. Once it is there, the rule answers at once. */
export function casl<T>(
  abilityFor: (authentication: Authentication) => Ability | PromiseLike<Ability>,
  options: CaslOptions<T>,
): (element: T, context: RuleContext) => Answer | Promise<Answer>;
export function casl<T>(
  abilityFor: (authentication: Authentication) => Ability | PromiseLike<Ability>,
  options: CaslOptions<T>,
): (element: T, context: RuleContext) => Answer | Promise<Answer> {
  if (typeof (abilityFor as unknown) !== 'function') {
    refuseOption('casl', 'abilityFor', 'Pass a function from an authentication to its ability.');
  }
  checkOptions('casl', options, []);
  const built = new WeakMap<object, { of: Authentication; ability: Ability | Promise<Ability> }>();

  const abilityIn = (context: RuleContext): Ability | Promise<Ability> => {
    const [stream, of] = [streamOf(context), context.authentication];
    const known = built.get(stream);
    if (known?.of === of) return known.ability;
    const given = abilityFor(of);
    const entry = { of, ability: isThenable(given) ? Promise.resolve(given) : given };
    built.set(stream, entry);
    if (entry.ability instanceof Promise) {
      entry.ability.then(
        (ability) => (entry.ability = ability),
        () => built.get(stream) === entry && built.delete(stream),
      );
    }
    return entry.ability;
  };

  const judge = (element: T, context: RuleContext): Answer | Promise<Answer> => {
    const { type, attributes = element } = options.resource(element);
    const action = actionFor(options, element);
    // Given a type's name or nothing in place of an object, CASL takes any condition as met.
    if (typeof attributes !== 'object' || attributes === null || !type || isThenable(attributes)) {
      throw new TypeError(
        'casl needs a type and an object. Return { type, attributes } from resource.',
      );
    }
    if (typeof action !== 'string' || action === '') throw new TypeError('casl needs an action.');
    const answer = (ability: Ability): Answer => {
      const rule = decisiveRule(ability, { action, type, element, attributes });
      return rule?.inverted ? deny(rule.reason) : rule !== undefined;
    };
    const ability = abilityIn(context);
    return ability instanceof Promise ? ability.then(answer) : answer(ability);
  };
  return withBounds(named('casl', options, judge), async ({ context }) => {
    const { action, resource } = options;
    return typeof action === 'string'
      ? boundsOfAbility(await abilityIn(context), action, resource)
      : OPAQUE;
  });
}
