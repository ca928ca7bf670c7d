// Safety net. A field that is shown whole is not filtered.
// It catches: such a field that leads back to the element, or to an object between the element and
// the field, and so would show their hidden fields.
// It misses: a copy of the element, another element, and what members/reach.ts misses.
// The sound form is a nested shape.
import { types } from 'node:util';
import { ConfigurationError } from '../../foundation/errors.js';
import { reaches } from '../each/search.js';
import { withoutDocumentReference } from './mongoose.js';

/** What to show for the field at `path`. Throws if that leads to one of the objects `around` it. */
export function shownWhole(
  given: object,
  path: string,
  around: readonly object[],
  stream: object,
): unknown {
  if (types.isDate(given)) return given;
  const value = withoutDocumentReference(given, stream);
  if (!reaches(value, new Set(around), stream, path)) return value;
  throw new ConfigurationError(
    `filterFields ${path}`,
    'a value that leads back to the object which holds it',
    'Shown whole, it would show the hidden fields: give it a nested shape.',
  );
}
