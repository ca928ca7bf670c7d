import { types } from 'node:util';
import type { Verdict } from '../../core/verdict.js';
import { ConfigurationError } from '../../foundation/errors.js';
import {
  hasMethod,
  isAsyncIterable,
  isPlainData,
  isThenable,
  tagOf,
} from '../../foundation/type-checks.js';
import { isRecord, requireSynchronous, typeOf } from '../../foundation/validate.js';
import { isBsonValue, isMongooseMap } from './mongoose.js';
import type { Field, Flag } from './shape.js';
import { shownWhole } from './way-back.js';

/** Gives the value to show for a denied field, or `undefined` to leave it out. */
export type Mask = (path: string, value: unknown) => unknown;

type Fields = Record<string, unknown>;

/** Throws for a value whose content is not in its fields, since its copy would be empty. */
export function requireFields(value: unknown, where: string, fix: string): Fields {
  const isObject = typeof value === 'object' && value !== null;
  if (isObject && Object.getPrototypeOf(value) === Object.prototype) return value as Fields;
  const isOther =
    !isObject ||
    Symbol.iterator in value ||
    isBsonValue(value) ||
    (isPlainData(value) && !types.isNativeError(value)) ||
    isThenable(value) ||
    isAsyncIterable(value);
  if (!isOther) return value as Fields;
  throw new ConfigurationError(
    where,
    isRecord(value) ? 'an object that is no record' : typeOf(value),
    fix,
  );
}

function read(object: Fields, { key, builtIn }: Field): unknown {
  return builtIn && !Object.hasOwn(object, key) ? undefined : object[key];
}

function maskValueOf(object: Fields, field: Field, mask: Mask): unknown {
  // A denied getter runs only for a mask that declares a use for its value.
  const value: unknown =
    mask.length > 1
      ? read(object, field)
      : Object.getOwnPropertyDescriptor(object, field.key)?.value;
  const fix = 'Return the stand-in itself: a mask is not awaited.';
  return requireSynchronous('filterFields mask', mask(field.path, value), fix);
}

function throwIfDotted(object: Fields, { key, path }: Field): void {
  const dot = key.indexOf('.');
  if (dot <= 0 || key in object || !(key.slice(0, dot) in object)) return;
  throw new ConfigurationError(`filterFields ${path}`, 'a dotted key', 'Write a nested shape.');
}

/**
 * Copies one element: of each object, the fields that have no rule, or one whose verdict is a
 * grant.
 */
export class Copier {
  /** The objects that contain the field which is being copied, outermost first. */
  private around: object[] | undefined = undefined;

  constructor(
    private readonly verdicts: readonly (Verdict | undefined)[],
    private readonly mask: Mask | undefined,
    /** Any object that stands for the element's stream or call. */
    private readonly stream: object,
  ) {}

  copy(object: Fields, fields: readonly Field[]): Fields {
    const { verdicts, mask } = this;
    const copy: Fields = {};
    for (const field of fields) {
      const kind = field.rule < 0 ? 'granted' : verdicts[field.rule]?.kind;
      let value: unknown;
      if (field.flags) value = this.flagsOf(field.flags);
      else if (kind === 'granted') {
        value = read(object, field);
        if (value === undefined) throwIfDotted(object, field);
        else if (value !== null && (field.fields || typeof value === 'object')) {
          (this.around ??= []).push(object);
          value = field.fields
            ? this.within(value, field)
            : shownWhole(value, field.path, this.around, this.stream);
          this.around.pop();
        }
      } else if (kind === 'denied' && mask) value = maskValueOf(object, field, mask);
      if (value === undefined) continue;
      if (!field.builtIn) copy[field.key] = value;
      else Object.defineProperties(copy, Object.getOwnPropertyDescriptors({ [field.key]: value }));
    }
    return copy;
  }

  private flagsOf(flags: readonly Flag[]): Fields {
    return Object.fromEntries(
      flags.map(({ key, rule }) => [key, this.verdicts[rule]?.kind === 'granted']),
    );
  }

  private within(value: unknown, field: Field): unknown {
    if (value === null || value === undefined) return value;
    const isMany =
      typeof value === 'object' && hasMethod(value, Symbol.iterator) && !ArrayBuffer.isView(value);
    if (!isMany) {
      const fix = 'A nested shape needs an object with fields, or a collection of them.';
      return this.copy(requireFields(value, `filterFields ${field.path}`, fix), field.fields ?? []);
    }
    // By its tag, which the proxies of Vue and MobX have too.
    const tag = tagOf(value);
    if (tag === 'Map' || types.isMap(value)) {
      const entries = Array.from(
        value as Map<string, unknown>,
        ([key, member]) => [key, this.within(member, field)] as const,
      );
      return isMongooseMap(value) ? Object.fromEntries(entries) : new Map(entries);
    }
    const copies = Array.from(value as Iterable<unknown>, (member) => this.within(member, field));
    return tag === 'Set' ? new Set(copies) : copies;
  }
}
