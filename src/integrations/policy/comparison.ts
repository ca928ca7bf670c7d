import {
  boundsOfIn,
  boundsOfInNonNull,
  areOperandsOfOneType,
  negated,
  OPAQUE,
  boundsOfOrdering,
  withNulls,
  type Bounds,
} from '../../internals.js';

/**
 * The bounds of an engine's comparison of a field with a value. Engines differ on a null in an
 * ordering (`level < 3`) or in a nested field (`owner.id`), so such a row may be granted or denied.
 */
export function comparison(field: string | undefined, operator: string, value: unknown): Bounds {
  if (field === undefined) return OPAQUE;
  if (operator === 'ne' || operator === 'nin')
    return negated(comparison(field, operator === 'ne' ? 'eq' : 'in', value));
  if (operator === 'lt' || operator === 'lte' || operator === 'gt' || operator === 'gte') {
    return withNulls(field, boundsOfOrdering(field, operator, value), 'either');
  }
  const values = operator === 'eq' ? [value] : operator === 'in' && value;
  if (!Array.isArray(values) || !areOperandsOfOneType(values)) return OPAQUE;
  if (!field.includes('.')) return boundsOfIn(field, values);
  return withNulls(
    field,
    boundsOfInNonNull(
      field,
      [...new Set(values)].filter((each) => each !== null),
    ),
    'either',
  );
}
