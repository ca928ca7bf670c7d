import { ConfigurationError } from '../../foundation/errors.js';
import { throwConfigError } from '../../foundation/validate.js';
import type { Each, PlaceKey } from './types.js';

/** The validated options `each` and `keep`. */
export interface MembersPlace {
  readonly each: Each;
  readonly keep: readonly PlaceKey[];
}

/** The place of `each: true`. */
export const ITSELF: MembersPlace = { each: true, keep: [] };

function isKey(value: unknown): value is PlaceKey {
  // Assigning to `__proto__` would set the copy's prototype.
  if (typeof value === 'string') return value !== '' && value !== '__proto__';
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

/** Validates `each` and `keep`. Returns `undefined` if the check judges each emission itself. */
export function readPlace(check: string, options: unknown): MembersPlace | undefined {
  const { each = false, keep } = options as { each?: unknown; keep?: unknown };
  if (typeof each === 'boolean') {
    if (keep === undefined) return each ? ITSELF : undefined;
    throw new ConfigurationError(
      `${check} keep`,
      each ? 'keep with each: true' : 'keep without each',
      "It names the keys beside a collection, so give that collection's key, as in each: 'items'.",
    );
  }
  if (!isKey(each)) {
    throwConfigError(`${check} each`, each, "Use true, false, a key such as 'items', or an index.");
  }
  const fix =
    "Name the other keys or indexes to deliver, which no rule judges: keep: ['total'], or keep: [].";
  if (keep === undefined) {
    throw new ConfigurationError(check, `each: ${JSON.stringify(each)} without keep`, fix);
  }
  if (!Array.isArray(keep)) throwConfigError(`${check} keep`, keep, fix);
  const keys = Array.from(keep, (key: unknown) =>
    isKey(key) ? key : throwConfigError(`an item of ${check} keep`, key, fix),
  );
  return { each, keep: keys.filter((key) => String(key) !== String(each)) };
}
