import { deny, type Answer, type Authentication, type RuleContext } from '../../index.js';
import { checkOptions, refuseOption, type Entity } from './options.js';

/** The part of a CASL ability that is used. */
interface Ability {
  rulesFor(
    action: never,
    type: never,
  ): readonly {
    readonly inverted: boolean;
    readonly reason: string | undefined;
    matchesConditions(object: never): boolean;
  }[];
}

interface CaslOptions<T> {
  action: string;
  /** Conditions are matched against `attributes`, or else against the element. */
  resource: (element: T) => Pick<Entity, 'type'> & Partial<Entity>;
}

/** A synchronous rule that asks a CASL ability. `abilityFor` runs once per stream and update. */
export function casl<T>(
  abilityFor: (authentication: Authentication) => Ability,
  options: CaslOptions<T>,
): (element: T, context: RuleContext) => Answer {
  if (typeof (abilityFor as unknown) !== 'function') {
    refuseOption('casl', 'abilityFor', 'Pass a function from an authentication to its ability.');
  }
  checkOptions('casl', options, []);
  const abilities = new WeakMap<RuleContext, Ability>();

  const rule = (element: T, context: RuleContext): Answer => {
    const { type, attributes = element } = options.resource(element);
    // Given a type's name or nothing in place of an object, CASL takes any condition as met.
    if (typeof attributes !== 'object' || attributes === null || !type) {
      throw new TypeError(
        'casl needs a type and an object. Return { type, attributes } from resource.',
      );
    }
    let ability = abilities.get(context);
    if (!ability) abilities.set(context, (ability = abilityFor(context.authentication)));
    // What `can` does, without `subject()`, which writes to the element and throws if it is frozen.
    const decisive = ability
      .rulesFor(options.action as never, type as never)
      .find((each) => each.matchesConditions(attributes as never));
    return decisive?.inverted ? deny(decisive.reason) : decisive !== undefined;
  };
  return Object.defineProperty(rule, 'name', { value: `casl('${options.action}')` });
}
