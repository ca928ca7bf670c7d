import { types } from 'node:util';
import type { Verdict } from '../evaluation/verdict.js';
import { ConfigurationError } from '../foundation/errors.js';
import { isAsyncIterable, isPlainData, isThenable } from '../foundation/shapes.js';
import { refuse, typeOf } from '../foundation/validate.js';
import { isCollection } from '../members/shape.js';
import { detached } from './mongoose.js';
import type { Field } from './shape.js';

/** Gives what stands in for a denied field, or `undefined` to leave it out. */
export type Mask = (path: string, value: unknown) => unknown;

type Holder = Record<string, unknown>;

/** Refuses a value whose content is not in its fields, since its copy would be empty. */
export function requireFields(value: unknown, where: string, fix: string): Holder {
  const isObject = typeof value === 'object' && value !== null;
  if (isObject && Object.getPrototypeOf(value) === Object.prototype) return value as Holder;
  const isOther =
    !isObject ||
    isCollection(value) ||
    (isPlainData(value) && !types.isNativeError(value)) ||
    isThenable(value) ||
    isAsyncIterable(value);
  if (!isOther) return value as Holder;
  const received =
    isObject && !Array.isArray(value) ? 'an object that is no record' : typeOf(value);
  throw new ConfigurationError(where, received, fix);
}

function read(holder: Holder, { key, builtIn }: Field): unknown {
  return builtIn && !Object.hasOwn(holder, key) ? undefined : holder[key];
}

function standIn(holder: Holder, field: Field, mask: Mask): unknown {
  // A denied getter runs only for a mask that declares a use for its value.
  const value: unknown =
    mask.length > 1
      ? read(holder, field)
      : Object.getOwnPropertyDescriptor(holder, field.key)?.value;
  const given = mask(field.path, value);
  if (!isThenable(given)) return given;
  Promise.resolve(given).catch(() => undefined);
  return refuse('filterFields mask', given, 'Return the stand-in itself: a mask is not awaited.');
}

function copyWithin(
  value: unknown,
  field: Field,
  verdicts: readonly Verdict[],
  mask: Mask | undefined,
): unknown {
  if (value === null || value === undefined) return value;
  if (Array.isArray(value) || types.isSet(value)) {
    const copies = Array.from(value, (member) => copyWithin(member, field, verdicts, mask));
    return Array.isArray(value) ? copies : new Set(copies);
  }
  const fix = 'A nested shape needs an object with fields, or an array or Set of them.';
  const holder = requireFields(value, `filterFields ${field.path}`, fix);
  return copyOf(holder, field.fields ?? [], verdicts, mask);
}

/** A plain object with those of the fields that have no rule, or one whose verdict is a grant. */
export function copyOf(
  holder: Holder,
  fields: readonly Field[],
  verdicts: readonly Verdict[],
  mask: Mask | undefined,
): Holder {
  const copy: Holder = {};
  for (const field of fields) {
    const kind = field.rule < 0 ? 'granted' : verdicts[field.rule]?.kind;
    let value: unknown;
    if (kind === 'granted') {
      value = read(holder, field);
      if (field.fields) value = copyWithin(value, field, verdicts, mask);
      else if (typeof value === 'object') value = detached(value);
    } else if (kind === 'denied' && mask) value = standIn(holder, field, mask);
    if (value === undefined) continue;
    if (!field.builtIn) copy[field.key] = value;
    else Object.defineProperties(copy, Object.getOwnPropertyDescriptors({ [field.key]: value }));
  }
  return copy;
}
