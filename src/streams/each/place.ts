import { ConfigurationError } from '../../foundation/errors.js';
import { throwConfigError } from '../../foundation/validate.js';
import type { Each, PlaceKey } from './types.js';

/** The validated options `each` and `keep`. */
export interface Place {
  readonly each: Each;
  readonly keep?: readonly PlaceKey[] | undefined;
}

function isKey(value: unknown): value is PlaceKey {
  if (typeof value === 'string') return value !== '';
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

/** Validates `each` and `keep`. Returns `undefined` if the check has neither. */
export function readPlace(check: string, options: unknown): Place | undefined {
  const { each, keep } = options as { each?: unknown; keep?: unknown };
  if (each !== undefined && each !== true && !isKey(each)) {
    throwConfigError(`${check} each`, each, "Use true, a key such as 'items', or an index.");
  }
  if (keep === undefined) return each === undefined ? undefined : { each };
  if (!isKey(each)) {
    throw new ConfigurationError(
      `${check} keep`,
      each ? 'keep with each: true' : 'keep without each',
      "It names the keys beside a collection, so give that collection's key, as in each: 'items'.",
    );
  }
  const fix = "Pass an array of keys or indexes, such as ['total'], or [] to keep none.";
  if (!Array.isArray(keep)) throwConfigError(`${check} keep`, keep, fix);
  const keys = Array.from(keep, (key: unknown) =>
    isKey(key) ? key : throwConfigError(`an item of ${check} keep`, key, fix),
  );
  return { each, keep: keys.filter((key) => String(key) !== String(each)) };
}
