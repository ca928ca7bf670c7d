import { withFieldSteps, type FieldsCheck } from '../fields/check.js';
import { Shape } from '../fields/shape.js';
import { callable, optional } from '../../foundation/validate.js';
import { readPlace } from '../each/place.js';
import type { Each } from '../each/types.js';
import { readSettings, type FilterOptions } from './options.js';

/**
 * The options of `filterFields`. Under `onError: 'drop'`, a field whose check failed is left out.
 */
export interface FieldOptions<Where = Each, Masked = unknown> extends FilterOptions {
  /** `true` if the emission is an array, a Set or a Map; else the key or index that holds one. */
  each?: Where;
  /** Gives a denied field's fallback, or `undefined` to leave it out. It is not awaited. */
  mask?: (path: string, value: unknown) => Masked;
}

/** Validates a shape and its options. */
export function readFields(
  written: unknown,
  given: unknown = {},
  alsoKnown?: readonly string[],
): FieldsCheck {
  const shape = new Shape('filterFields shape', written);
  const options = given as FieldOptions;
  const settings = readSettings('filterFields', shape.summary(), options, alsoKnown);
  const mask = optional(callable, 'filterFields mask', options.mask);
  const place = readPlace('filterFields', options);
  return withFieldSteps({ ...settings, shape, mask, place });
}
