import type { Step } from '../../core/step.js';
import type { FilterCheck } from '../checks.js';
import { ITSELF, type MembersPlace } from '../each/place.js';
import { MembersStep } from '../each/step.js';
import type { Shape } from './shape.js';
import { FieldsStep, type Mask } from './step.js';

/** The check of one `filterFields`, and what it was made from. */
export interface FieldsCheck extends FilterCheck {
  readonly shape: Shape;
  readonly mask: Mask | undefined;
  readonly place: MembersPlace | undefined;
  /** For a function's result that is a collection, which needs no `each`. */
  readonly stepForCollection?: Step;
}

/**
 * Adds the steps to a check. Checks that share `originals` can follow one another, and all judge
 * the whole element.
 */
export function withFieldSteps(
  check: FieldsCheck,
  originals?: WeakMap<object, unknown>,
): FieldsCheck {
  const { name, shape, mask, place } = check;
  const ofElement = new FieldsStep(check, shape, mask, originals);
  const ofMembers = new MembersStep(name, place ?? ITSELF, ofElement, () => false);
  return { ...check, step: place ? ofMembers : ofElement, stepForCollection: ofMembers };
}
