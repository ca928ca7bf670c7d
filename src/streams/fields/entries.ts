// What a shape may say of a field that holds an object. Each function only records its arguments:
// `Shape` validates them, since it knows the field's path.
import { isObject, isPlainObject } from '../../foundation/type-checks.js';
import { knownOptions } from '../../foundation/validate.js';
import { isRule, type Rule, type UniversalRule } from '../../rules/rule.js';
import type { Embedded, OpenShape, Related, SomeRule, Whole } from './types.js';

const ENTRY = Symbol.for('stream-authz.shape-entry');

/** A call of `related`, `embedded`, `whole` or `permissionFlags`. */
export interface Entry {
  readonly kind: 'related' | 'embedded' | 'whole' | 'permissionFlags';
  /** The shape, or for `permissionFlags` the rules by name. */
  readonly shape?: unknown;
  /** The rule, if one was given. It is in a list, since a failed import gives `undefined`. */
  readonly rules: readonly unknown[];
}

/** Wraps an entry as a value for a shape. The caller declares its public type. */
export function shapeEntry(entry: Entry): never {
  return Object.freeze({ [ENTRY]: entry }) as never;
}

/** The entry behind a value of a shape, if it is one. */
export function entryIn(value: unknown): Entry | undefined {
  return isObject(value) && ENTRY in value ? (value[ENTRY] as Entry) : undefined;
}

/** Whether the value is a plain object of fields. */
export function isShape(value: unknown): value is Record<string, unknown> {
  return isPlainObject(value) && !isRule(value) && !entryIn(value);
}

/**
 * Shows another record, or each of a list. The shape's rules judge that record. One that `only`
 * denies is left out of a list, or is `null`.
 *
 * @example
 * ```ts
 * import { related } from 'stream-authz';
 * import { filterFields } from 'stream-authz/rxjs';
 *
 * const withLinks = filterFields({ id: true, links: related({ title: true }, { only: canRead }) });
 * ```
 */
export function related<const S, const Only, ShapeHere = OpenShape, RuleHere = SomeRule>(
  shape: S & NoInfer<ShapeHere>,
  options: { only?: Only & NoInfer<RuleHere> } = {},
): Related<NoInfer<S>, unknown extends Only ? undefined : NoInfer<Only>, ShapeHere, RuleHere> {
  knownOptions('related', options, ['only']);
  return shapeEntry({ kind: 'related', shape, rules: 'only' in options ? [options.only] : [] });
}

/**
 * Shows a part of the element, such as its address. The shape's rules judge the element.
 *
 * @example
 * ```ts
 * import { embedded } from 'stream-authz';
 * import { filterFields } from 'stream-authz/rxjs';
 *
 * employees$.pipe(filterFields({ address: embedded({ city: true, street: isManagerOf }) }));
 * ```
 */
export function embedded<const S, ShapeHere = OpenShape>(
  shape: S & NoInfer<ShapeHere>,
): Embedded<NoInfer<S>, ShapeHere> {
  return shapeEntry({ kind: 'embedded', shape, rules: [] });
}

/**
 * Shows a value as it is, with all that it holds, such as a JSON column.
 *
 * @example
 * ```ts
 * import { whole } from 'stream-authz';
 * import { filterFields } from 'stream-authz/rxjs';
 *
 * employees$.pipe(filterFields({ id: true, address: whole(isManagerOf) }));
 * ```
 */
export function whole(): Whole<true>;
/** The same if a rule about the user grants. */
export function whole(rule: UniversalRule): Whole<UniversalRule>;
/** The same if a rule grants the element. */
export function whole<T, Args = readonly unknown[], Target = unknown>(
  rule: Rule<T, Args, Target>,
): Whole<Rule<T, NoInfer<Args>, NoInfer<Target>>>;
export function whole(...rules: unknown[]): unknown {
  return shapeEntry({ kind: 'whole', rules });
}
