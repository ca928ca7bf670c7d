import { readWatch } from '../streams/operators/watch-options.js';
import type { Observable } from 'rxjs';
import type { Check, RuleCheck, WatchCheck } from '../streams/checks.js';
import type { ValueCheck } from '../streams/adapters/values.js';
import type { Call } from '../core/call.js';
import { withFieldSteps, type FieldsCheck } from '../streams/fields/check.js';
import { isShape } from '../streams/fields/entries.js';
import type { FieldShape, RecordOf } from '../streams/fields/types.js';
import { ConfigurationError } from '../foundation/errors.js';
import { flag, isRecord, knownOptions, throwConfigError } from '../foundation/validate.js';
import type {
  EachOf,
  IsList,
  KeyOf,
  MemberOf,
  RecordsIn,
  SiblingOf,
} from '../streams/each/types.js';
import { readFields, type FieldOptions } from '../streams/operators/field-options.js';
import {
  readCheck,
  type AuthorizeOptions,
  type DiscardOptions,
  type FilterOptions,
  type NoKeep,
  type WhileAuthorizedOptions,
} from '../streams/operators/options.js';
import { isRule, type Rule } from '../rules/rule.js';
import { sharingOnDiscard } from './discards.js';

/** The checks of a secured function, outermost first. This order is fixed. */
export const CHECK_ORDER = [
  'whileAuthorized',
  'preFilter',
  'preAuthorize',
  'postFilter',
  'postAuthorize',
  'filterFields',
] as const;

/** One of the checks of a secured function. */
export type MethodCheck = (typeof CHECK_ORDER)[number];

/** One rule put on a function, method or class. */
export interface Declaration {
  readonly name: MethodCheck;
  readonly check: RuleCheck;
  /** Which argument a `preFilter` filters. */
  readonly argument: number | undefined;
  /** Whether it replaces the wider rules of the same check. */
  readonly override: boolean;
}

/** A declaration as it applies to arguments, or to a result that is no stream. */
export type ValueDeclaration = Declaration & { readonly check: ValueCheck };

/**
 * A function's declarations, in the order and the forms in which a call needs them. A list of checks
 * begins nearest to the source. The guard nearest to the consumer starts first, so `watches` and
 * `starts` are in the reverse of the order in which they are asked.
 */
export interface Plan {
  readonly watches: readonly WatchCheck[];
  /** For a stream: the checks of its arguments, of its start, and of each element. */
  readonly preFilters: readonly ValueDeclaration[];
  readonly starts: readonly Check[];
  readonly each: readonly ValueCheck[];
  /** For a value: the checks before the body, and after it. */
  readonly before: readonly ValueDeclaration[];
  readonly after: readonly ValueDeclaration[];
  /** Whether any of the program's code gets to see the arguments, which it must not change. */
  readonly showsArguments: boolean;
}

/** Runs the original function with a call's arguments and `this`. */
export type Body = (call: Call) => unknown;

/** A secured function's caller owns its stream, so it takes no `authentication` and no `close`. */
export type MethodOptions<Options> = Omit<Options, 'authentication' | 'close'>;

/** The same for a check of the elements of a `Stream`. */
export type StreamOptions<Options, Stream = unknown> = MethodOptions<Options> &
  DiscardOptions<EmissionOf<Stream>>;

/** What `preFilter` takes. */
export interface PreFilterOptions<Stream = unknown>
  extends MethodOptions<FilterOptions>, DiscardOptions<EmissionOf<Stream>> {
  /** The index of the argument to filter. Needed if there are several. */
  argument?: number;
}

/** What a stream, array or Set holds; for a Map, its `[key, value]` entries. */
export type ElementOf<C> = C extends string
  ? never
  : C extends Observable<infer T>
    ? T
    : C extends AsyncIterable<infer T>
      ? T
      : C extends Iterable<infer T>
        ? T
        : never;

/** What `postAuthorize` judges: each element of a stream, or else the awaited value. */
export type EmissionOf<Result> =
  Awaited<Result> extends infer R
    ? R extends Observable<infer T>
      ? T
      : R extends AsyncIterable<infer T>
        ? T
        : R
    : never;

type Entry<T, Args, This, Options> =
  Rule<T, Args, This> | ({ rule: Rule<T, Args, This> } & Options);

/** `each`, with the keys that `keep` may name beside it. */
type PlaceOptions<Emission, Where> = Where extends true
  ? { each: true; keep?: undefined }
  : { each: Where; keep: readonly SiblingOf<Emission, Where>[] };

/**
 * One entry type for each place at which an emission holds a collection. If there is also an
 * `Element` to judge, the rule is typed only as `object`: with two rule types, TypeScript could not
 * infer an inline rule's parameters.
 */
type EachEntry<
  Emission,
  Element,
  Args,
  This,
  Options,
  Where = EachOf<Emission>,
> = Where extends unknown
  ? {
      rule: [Element] extends [never] ? Rule<MemberOf<Emission, Where>, Args, This> : object;
    } & PlaceOptions<Emission, Where> &
      Options
  : never;

/** The entry of a check that judges each `Element`, or with `each`, the members in an `Emission`. */
type ElementEntry<Element, Emission, Args, This, Options, OptionsWithEach = Options> =
  | Entry<Element, Args, This, Options & NoKeep<false>>
  | EachEntry<Emission, Element, Args, This, OptionsWithEach>;

/** What a shape with no `each` applies to: a stream's elements, a list's members, or the value. */
export type RecordOfResult<Result> =
  Awaited<Result> extends Observable<unknown> | AsyncIterable<unknown>
    ? EmissionOf<Result>
    : RecordsIn<Awaited<Result>>;

/**
 * For a list of parents only the keys are checked. With typed rules here, TypeScript could not
 * infer the rules for the list's rows.
 */
type ShapeAt<Emission, Where, Args, This> =
  IsList<NonNullable<Emission>, Where> extends true
    ? Partial<Record<KeyOf<RecordOf<Emission, Where>>, true | object>>
    : FieldShape<RecordOf<Emission, Where>, Args, This>;

type EachShape<Emission, Args, This, Options, Where = EachOf<Emission>> = Where extends unknown
  ? { shape: ShapeAt<Emission, Where, Args, This> } & PlaceOptions<Emission, Where> & Options
  : never;

/** The rules of a function with these arguments, result and `this`. */
export interface MethodRules<
  Args extends readonly unknown[] = readonly unknown[],
  Result = unknown,
  This = unknown,
  Extra = unknown,
> {
  whileAuthorized?: Entry<
    Args,
    Args,
    This,
    Extra & StreamOptions<WhileAuthorizedOptions<Args, EmissionOf<Result>>, Result>
  >;
  preFilter?: ElementEntry<
    ElementOf<Args[number]>,
    EmissionOf<Args[number]>,
    Args,
    This,
    Extra & PreFilterOptions<Args[number]>
  >;
  preAuthorize?: Entry<
    Args,
    Args,
    This,
    Extra & MethodOptions<AuthorizeOptions<Args, EmissionOf<Result>>>
  >;
  postFilter?: ElementEntry<
    ElementOf<Awaited<Result>>,
    EmissionOf<Result>,
    Args,
    This,
    Extra & StreamOptions<FilterOptions, Result>
  >;
  postAuthorize?: ElementEntry<
    EmissionOf<Result>,
    EmissionOf<Result>,
    Args,
    This,
    Extra & StreamOptions<AuthorizeOptions<EmissionOf<Result>, EmissionOf<Result>>, Result>,
    Extra & StreamOptions<AuthorizeOptions<unknown, EmissionOf<Result>>, Result>
  >;
  filterFields?:
    | FieldShape<RecordOfResult<Result>, Args, This>
    | ({ shape: FieldShape<RecordOfResult<Result>, Args, This> } & Extra &
        NoKeep &
        StreamOptions<FieldOptions<undefined>, Result>)
    | EachShape<EmissionOf<Result>, Args, This, Extra & StreamOptions<FieldOptions, Result>>;
}

/** Validates one rule and its options. */
export function declare(
  name: MethodCheck,
  rule: unknown,
  options: unknown,
  mayOverride: boolean,
): Declaration {
  const extra = [
    ...(name === 'preFilter' ? ['argument'] : []),
    ...(mayOverride ? ['override'] : []),
  ];
  const check =
    name === 'filterFields'
      ? readFields(rule, options, extra)
      : name === 'whileAuthorized'
        ? readWatch(rule, options, extra)
        : readCheck(name, rule, options, extra);
  const { argument, override = false } = (options ?? {}) as {
    argument?: number;
    override?: unknown;
  };
  if (argument !== undefined && !(Number.isInteger(argument) && argument >= 0)) {
    throwConfigError('preFilter argument', argument, "Use the argument's index, counting from 0.");
  }
  return { name, check, argument, override: flag(`${name} override`, override) };
}

/** Whether an entry holds its rule or shape under `key`, beside its options. */
function hasOptions(entry: unknown, key: 'rule' | 'shape'): entry is Record<string, unknown> {
  if (isRule(entry) || !isRecord(entry)) return false;
  return key === 'rule' || isShape(entry.shape);
}

/** Validates an object of rules, such as `secure` takes. */
export function declareAll(where: string, rules: unknown, mayOverride: boolean): Declaration[] {
  if (isRule(rules))
    throwConfigError(`${where} rules`, rules, 'Name the check: { preAuthorize: rule }.');
  knownOptions(where, rules, CHECK_ORDER);
  const given = rules as Record<string, unknown>;
  // A key that is present but undefined is most likely a failed import, so it is not skipped.
  const declarations = CHECK_ORDER.filter((check) => check in given).map((check) => {
    const entry = given[check];
    const key = check === 'filterFields' ? 'shape' : 'rule';
    if (!hasOptions(entry, key)) return declare(check, entry, {}, mayOverride);
    const { [key]: rule, ...options } = entry;
    return declare(check, rule, options, mayOverride);
  });
  if (declarations.length === 0) {
    throwConfigError(`${where} rules`, rules, `Give at least one of: ${CHECK_ORDER.join(', ')}.`);
  }
  return declarations;
}

/**
 * Adds narrower rules, such as a method's, to wider ones, such as its class's. Both apply, unless a
 * narrower rule has `override`, which removes the wider rules of the same check.
 */
export function narrow(wide: readonly Declaration[], own: readonly Declaration[]): Declaration[] {
  const replaced = own.filter(({ override }) => override).map(({ name }) => name);
  return [...wide.filter(({ name }) => !replaced.includes(name)), ...own];
}

/** Which of `count` arguments a `preFilter` filters. */
export function argumentIndex({ argument }: Declaration, count: number, method = ''): number {
  if (argument !== undefined || count <= 1) return argument ?? 0;
  const fix = 'Say which one to filter, such as { argument: 0 }.';
  throw new ConfigurationError(`preFilter of ${method}`, `${count} arguments`, fix);
}

/** Puts declarations in the fixed order of the checks, keeping their order within each. */
export function planOf(declarations: readonly Declaration[]): Plan {
  const ordered = CHECK_ORDER.flatMap((name) => declarations.filter((each) => each.name === name));
  const checks = ordered.map(({ check }) => check);
  const ofValues = ordered.flatMap(({ check, ...rest }): ValueDeclaration[] => {
    if (check.role === 'watch') return [];
    // If the result is a value, `preAuthorize` checks one value too: the list of arguments.
    return [{ ...rest, check: check.role === 'start' ? { ...check, role: 'authorize' } : check }];
  });
  const post = ofValues.filter(({ name }) => name.startsWith('post'));
  const shapes = ofValues.filter(({ name }) => name === 'filterFields');
  // With several shapes, each one's rules judge the original record, including fields that an
  // earlier shape removed.
  const originals = shapes.length > 1 ? new WeakMap<object, unknown>() : undefined;
  const fields = shapes.map((shape) => ({
    ...shape,
    check: withFieldSteps(shape.check as FieldsCheck, originals),
  }));
  const after = [...post, ...fields];
  const each = after.map(({ check }) => check);
  const watches = checks.filter((check) => check.role === 'watch');
  const withOnDiscard = sharingOnDiscard([...each, ...watches]);
  return {
    watches: watches.map(withOnDiscard).reverse(),
    preFilters: ofValues.filter(({ name }) => name === 'preFilter'),
    starts: checks
      .filter((check) => check.role === 'start')
      .map(withOnDiscard)
      .reverse(),
    each: each.map(withOnDiscard),
    before: ofValues.filter(({ name }) => name.startsWith('pre')),
    after,
    showsArguments: checks.some(
      (check) => !check.rule.userOnly || ('onDenied' in check && !!check.onDenied),
    ),
  };
}
