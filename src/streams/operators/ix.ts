import { readWatch } from './watch-options.js';
import { AsyncIterableX } from 'ix/asynciterable/asynciterablex';
import { GuardedSource } from '../adapters/guarded-source.js';
import { iterableOf } from '../adapters/guarded-iterable.js';
import type { Check } from '../checks.js';
import type { Decision } from '../decide.js';
import type { FieldShape, Fitting, RecordOf, ShownIn, Written } from '../fields/types.js';
import {
  flag,
  isRecord,
  knownOptions,
  optional,
  throwConfigError,
} from '../../foundation/validate.js';
import type { Authentication } from '../../identity/authentication.js';
import type { EntityKey } from '../recheck-keys.js';
import { checkOfInputs, pulledInputs } from '../live/streams.js';
import type {
  Fits,
  HasKeys,
  Holding,
  KeptOf,
  PlaceKey,
  SiblingOf,
  SubjectOf,
} from '../each/types.js';
import type { Rule } from '../../rules/rule.js';
import type { Source } from '../sources/source.js';
import { isSource, takeSource } from '../sources/take.js';
import { appliedNow } from './apply.js';
import { readFields, type FieldOptions } from './field-options.js';
import { readLive, type EventOf, type LiveOptions } from './live-options.js';
import {
  readCheck,
  scopeCheck,
  type AuthorizeOptions,
  type CheckOptions,
  type DiscardOptions,
  type FilterOptions,
  type KeepOptions,
  type NoKeep,
  type WhileAuthorizedOptions,
} from './options.js';

/** Takes a stream of `Subject`, or of anything narrower, and keeps its element type. */
type Operator<Subject = unknown, StandIn = never> = <T extends Subject>(
  source: AsyncIterable<T>,
) => AsyncIterableX<T | StandIn>;

/** Inside `pipe` the element type is known; outside, the operator stays generic. */
type Piped<T, StandIn = never> = unknown extends T
  ? Operator<unknown, StandIn>
  : (source: AsyncIterable<T>) => AsyncIterableX<T | StandIn>;

/** The same for a shape. */
type Shaping<T, S, Where, Masked> = unknown extends T
  ? <E>(
      source: AsyncIterable<E> & Fitting<S, RecordOf<E, Where>>,
    ) => AsyncIterableX<ShownIn<E, S, Where, Masked>>
  : (source: AsyncIterable<T>) => AsyncIterableX<NoInfer<ShownIn<T, S, Where, Masked>>>;

/** A filter with `keep`. Outside `pipe`, its keys are checked when it meets its source. */
type Keeping<T, Where, Kept, Subject = unknown, StandIn = never> = unknown extends T
  ? <E extends Subject>(
      source: AsyncIterable<E> & HasKeys<E, Where, Kept>,
    ) => AsyncIterableX<KeptOf<E, Where, Kept> | StandIn>
  : (source: AsyncIterable<T>) => AsyncIterableX<NoInfer<KeptOf<T, Where, Kept>> | StandIn>;

/** The same for a shape with `keep`. */
type ShapingKept<T, S, Where, Kept, Masked> = unknown extends T
  ? <E>(
      source: AsyncIterable<E> & Fitting<S, RecordOf<E, Where>> & HasKeys<E, Where, Kept>,
    ) => AsyncIterableX<KeptOf<ShownIn<E, S, Where, Masked>, Where, Kept>>
  : (
      source: AsyncIterable<T>,
    ) => AsyncIterableX<NoInfer<KeptOf<ShownIn<T, S, Where, Masked>, Where, Kept>>>;

/** `inputsOf` gives what the guard reads in the source's place. */
function operator<StandIn>(
  check: Check,
  options: unknown,
  inputsOf = (source: Source) => source,
): Operator<unknown, StandIn> {
  const { name } = check;
  const close = optional(flag, `${name} close`, isRecord(options) ? options.close : undefined);
  return <T>(source: AsyncIterable<T>) => {
    if (!isSource(source)) {
      const fix = "Pass an async iterable. For Observables, import from 'stream-authz/rxjs'.";
      throwConfigError(`${check.name} source`, source, fix);
    }
    const guarded = new GuardedSource(
      inputsOf(takeSource(source, { name, close })),
      check,
      appliedNow(check),
    );
    return iterableOf(guarded, AsyncIterableX.prototype as AsyncIterableX<T | StandIn>);
  };
}

/**
 * Asks once per iteration. On denial the source is never read.
 *
 * @example
 * ```ts
 * import { preAuthorize } from 'stream-authz/ix';
 *
 * const guarded = preAuthorize(isMember)(allDocuments());
 * ```
 */
export function preAuthorize<StandIn = never>(
  rule: Rule<undefined>,
  options?: AuthorizeOptions<undefined, StandIn>,
): Operator<unknown, NoInfer<StandIn>> {
  return operator(readCheck('preAuthorize', rule, options), options);
}

/**
 * Asks for each element. The first denial ends the iteration with `AccessDeniedError`.
 *
 * @example
 * ```ts
 * import { postAuthorize } from 'stream-authz/ix';
 *
 * for await (const doc of postAuthorize(canRead)(allDocuments())) show(doc);
 * ```
 */
export function postAuthorize<T, StandIn = never, const Where extends boolean = false>(
  rule: Rule<NoInfer<SubjectOf<T, Where>>>,
  options?: AuthorizeOptions<NoInfer<SubjectOf<T, Where>>, StandIn> & NoKeep<Where>,
): Piped<T, NoInfer<StandIn>>;
/** With a key for `each`, delivers a plain object of the collection and the keys of `keep`. */
export function postAuthorize<
  T,
  const Where extends PlaceKey,
  const Kept extends PlaceKey = never,
  StandIn = never,
>(
  rule: unknown extends T ? Rule<never> : Rule<NoInfer<SubjectOf<T, Where>>>,
  options: AuthorizeOptions<unknown, StandIn> &
    KeepOptions<Where, Kept> &
    NoInfer<KeepOptions<SiblingOf<T, Where>, SiblingOf<T, Where>>>,
): Keeping<T, NoInfer<Where>, NoInfer<Kept>, unknown, NoInfer<StandIn>>;
/** Outside `pipe`, where the rule gives the type of the elements, or with `each` of their members. */
export function postAuthorize<T, StandIn = never, const Where extends boolean = false>(
  rule: Rule<T>,
  options?: AuthorizeOptions<T, StandIn> & NoKeep<Where>,
): Operator<Where extends true ? Holding<T, true> : T, NoInfer<StandIn>>;
export function postAuthorize(rule: unknown, options?: unknown): unknown {
  return operator(readCheck('postAuthorize', rule, options), options);
}

/**
 * Drops denied elements, keeping the order of the rest. A bulk rule is asked in batches. With
 * `each`, drops members.
 *
 * @example
 * ```ts
 * import { postFilter } from 'stream-authz/ix';
 *
 * const guarded = postFilter(canRead)(allDocuments());
 * ```
 */
export function postFilter<T, const Where extends boolean = false>(
  rule: Rule<NoInfer<SubjectOf<T, Where>>>,
  options?: FilterOptions & NoKeep<Where>,
): Piped<T>;
/** With `keep`, delivers a plain object of the filtered collection and the named keys. */
export function postFilter<T, const Where extends PlaceKey, const Kept extends PlaceKey = never>(
  rule: Rule<NoInfer<SubjectOf<T, Where>>>,
  options: FilterOptions &
    KeepOptions<Where, Kept> &
    NoInfer<KeepOptions<SiblingOf<T, Where>, SiblingOf<T, Where>>>,
): Keeping<T, NoInfer<Where>, NoInfer<Kept>>;
/** The same outside `pipe`, where the rule gives the members' type. */
export function postFilter<
  Member,
  const Where extends PlaceKey,
  const Kept extends PlaceKey = never,
  T = unknown,
>(
  rule: Rule<Member>,
  options: FilterOptions & KeepOptions<Where, Kept> & NoInfer<Fits<T, Member, Where, Kept>>,
): Keeping<T, NoInfer<Where>, NoInfer<Kept>, NoInfer<Holding<Member, Where>>>;
/** Outside `pipe`, where the rule gives the type of the elements, or with `each` of their members. */
export function postFilter<T, const Where extends boolean = false>(
  rule: Rule<T>,
  options?: FilterOptions & NoKeep<Where>,
): Operator<Where extends true ? Holding<T, true> : T>;
export function postFilter(rule: unknown, options?: unknown): unknown {
  return operator(readCheck('postFilter', rule, options), options);
}

/**
 * Delivers every element's outcome, in order: a grant, a denial or a failed check.
 *
 * @example
 * ```ts
 * import { decide } from 'stream-authz/ix';
 *
 * for await (const d of decide(canRead)(allDocuments())) if (d.outcome === 'granted') show(d.value);
 * ```
 */
export function decide<T, Subject = T>(
  rule: unknown extends T ? Rule<Subject> : Rule<NoInfer<T>>,
  options?: CheckOptions &
    DiscardOptions<NoInfer<unknown extends T ? Subject : T>> & { each?: false },
): unknown extends T
  ? <E extends Subject>(source: AsyncIterable<E>) => AsyncIterableX<Decision<E>>
  : (source: AsyncIterable<T>) => AsyncIterableX<Decision<T>>;
export function decide(rule: unknown, options?: unknown): unknown {
  return operator(readCheck('decide', rule, options), options);
}

/**
 * Delivers a plain copy of each element, with only the fields that the shape names and grants.
 *
 * @example
 * ```ts
 * import { filterFields } from 'stream-authz/ix';
 *
 * const guarded = filterFields({ id: true, title: canRead })(allDocuments());
 * ```
 */
export function filterFields<T, const S = FieldShape<T>, Masked = never>(
  shape: Written<S, T>,
  options?: FieldOptions<undefined, Masked> & NoKeep,
): Shaping<T, NoInfer<S>, undefined, NoInfer<Masked>>;
/** With `keep`, delivers a plain object of a collection's shaped members and the named keys. */
export function filterFields<
  T,
  const S,
  const Where extends PlaceKey,
  const Kept extends PlaceKey = never,
  Masked = never,
>(
  shape: Written<S, RecordOf<T, Where>>,
  options: FieldOptions<Where, Masked> &
    KeepOptions<Where, Kept> &
    NoInfer<KeepOptions<SiblingOf<T, Where>, SiblingOf<T, Where>>>,
): ShapingKept<T, NoInfer<S>, NoInfer<Where>, NoInfer<Kept>, NoInfer<Masked>>;
/** With `each: true`, applies the shape to the members of each emission. */
export function filterFields<T, const S, Masked = never>(
  shape: Written<S, RecordOf<T, true>>,
  options: FieldOptions<true, Masked> & NoKeep & { each: true },
): Shaping<T, NoInfer<S>, true, NoInfer<Masked>>;
export function filterFields(shape: unknown, options?: unknown): unknown {
  return operator(readFields(shape, options), options);
}

/**
 * Turns changes into the events that keep a client's copy equal to what its user may see.
 *
 * @example
 * ```ts
 * import { liveView } from 'stream-authz/ix';
 *
 * const view = liveView(canRead, {
 *   key: (doc) => doc.id,
 *   load: () => client.listAll(),
 *   recheck: permissionChanges$,
 * });
 * const guarded = view(allDocuments());
 * ```
 */
export function liveView<T, Key extends EntityKey, const Fields = unknown>(
  rule: Rule<NoInfer<T>>,
  options: LiveOptions<T, T, Key, Fields>,
): (source: AsyncIterable<T>) => AsyncIterableX<NoInfer<EventOf<T, Key, Fields>>>;
/**
 * The same where the rule gives the entities' type: outside `pipe`, or if a deletion carries less.
 */
export function liveView<Entity, Key extends EntityKey, Change = Entity, const Fields = unknown>(
  rule: Rule<Entity>,
  options: LiveOptions<Change, Entity, Key, Fields> &
    NoInfer<
      unknown extends Entity ? never : [Change] extends [Entity] ? unknown : { isDeleted: unknown }
    >,
): (source: AsyncIterable<Change>) => AsyncIterableX<NoInfer<EventOf<Entity, Key, Fields>>>;
/** The same outside `pipe`, where only `key` gives it. */
export function liveView<T, Key extends EntityKey, const Fields = unknown>(
  rule: Rule<NoInfer<T>>,
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- `key` must not outrank the pipe's type
  options: LiveOptions<T, T, Key, Fields> & { key: (entity: T) => Key },
): (source: AsyncIterable<T>) => AsyncIterableX<NoInfer<EventOf<T, Key, Fields>>>;
export function liveView(rule: unknown, options: unknown): unknown {
  const settings = readLive(rule, options);
  return operator(checkOfInputs(settings), options, pulledInputs.bind(undefined, settings));
}

/**
 * Asks at the start and keeps asking. Elements are held while a question is open.
 *
 * @example
 * ```ts
 * import { whileAuthorized } from 'stream-authz/ix';
 *
 * const guarded = whileAuthorized(isMember, { everyMs: 60_000 })(allDocuments());
 * ```
 */
export function whileAuthorized<StandIn = never>(
  rule: Rule<undefined>,
  options?: WhileAuthorizedOptions<undefined, StandIn>,
): Operator<unknown, NoInfer<StandIn>> {
  return operator(readWatch(rule, options), options);
}

/**
 * Checks nothing: runs the source with the owner in scope, whoever pulls.
 *
 * @example
 * ```ts
 * import { withAuthentication } from 'stream-authz/ix';
 *
 * const asAlice = withAuthentication(alice)(allDocuments());
 * ```
 */
export function withAuthentication(
  authentication?: Authentication,
  options: Pick<CheckOptions, 'close'> = {},
): Operator {
  knownOptions('withAuthentication', options, ['close']);
  return operator(scopeCheck(authentication), options);
}
