import { readWatch } from './watch-options.js';
import { isObservable, type Observable } from 'rxjs';
import { guardObservable } from '../adapters/push.js';
import type { Check } from '../checks.js';
import type { Decision } from '../decide.js';
import type { FieldShape, Fitting, RecordOf, ShownIn, Written } from '../fields/types.js';
import { throwConfigError } from '../../foundation/validate.js';
import type { Authentication } from '../../identity/authentication.js';
import type { EntityKey } from '../recheck-keys.js';
import { checkOfInputs, pushedInputs } from '../live/streams.js';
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
  source: Observable<T>,
) => Observable<T | StandIn>;

/** Inside `pipe` the element type is known; outside, the operator stays generic. */
type Piped<T, StandIn = never> = unknown extends T
  ? Operator<unknown, StandIn>
  : (source: Observable<T>) => Observable<T | StandIn>;

/** The same for a shape. */
type Shaping<T, S, Where, Masked> = unknown extends T
  ? <E>(
      source: Observable<E> & Fitting<S, RecordOf<E, Where>>,
    ) => Observable<ShownIn<E, S, Where, Masked>>
  : (source: Observable<T>) => Observable<NoInfer<ShownIn<T, S, Where, Masked>>>;

/** A filter with `keep`. Outside `pipe`, its keys are checked when it meets its source. */
type Keeping<T, Where, Kept, Subject = unknown, StandIn = never> = unknown extends T
  ? <E extends Subject>(
      source: Observable<E> & HasKeys<E, Where, Kept>,
    ) => Observable<KeptOf<E, Where, Kept> | StandIn>
  : (source: Observable<T>) => Observable<NoInfer<KeptOf<T, Where, Kept>> | StandIn>;

/** The same for a shape with `keep`. */
type ShapingKept<T, S, Where, Kept, Masked> = unknown extends T
  ? <E>(
      source: Observable<E> & Fitting<S, RecordOf<E, Where>> & HasKeys<E, Where, Kept>,
    ) => Observable<KeptOf<ShownIn<E, S, Where, Masked>, Where, Kept>>
  : (
      source: Observable<T>,
    ) => Observable<NoInfer<KeptOf<ShownIn<T, S, Where, Masked>, Where, Kept>>>;

/** `inputsOf` gives what the guard reads in the source's place. */
function operator<StandIn>(
  check: Check,
  inputsOf = (source: Observable<unknown>) => source,
): Operator<unknown, StandIn> {
  return <T>(source: Observable<T>) => {
    if (!isObservable(source)) {
      const fix = "Pass an Observable. For async iterables, import from 'stream-authz/ix'.";
      throwConfigError(`${check.name} source`, source, fix);
    }
    return guardObservable<T | StandIn>(inputsOf(source), check, appliedNow(check));
  };
}

/**
 * Asks once per subscription. On denial the source is never subscribed to.
 *
 * @example
 * ```ts
 * import { preAuthorize } from 'stream-authz/rxjs';
 *
 * changes$.pipe(preAuthorize(isMember));
 * ```
 */
export function preAuthorize<StandIn = never>(
  rule: Rule<undefined>,
  options?: AuthorizeOptions<undefined, StandIn>,
): Operator<unknown, NoInfer<StandIn>> {
  return operator(readCheck('preAuthorize', rule, options));
}

/**
 * Asks for each value. The first denial ends the stream with `AccessDeniedError`.
 *
 * @example
 * ```ts
 * import { postAuthorize } from 'stream-authz/rxjs';
 *
 * changes$.pipe(postAuthorize(canRead));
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
  return operator(readCheck('postAuthorize', rule, options));
}

/**
 * Drops denied values, keeping the order of the rest. A bulk rule is asked in batches. With `each`,
 * drops members.
 *
 * @example
 * ```ts
 * import { postFilter } from 'stream-authz/rxjs';
 *
 * changes$.pipe(postFilter(canRead));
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
  return operator(readCheck('postFilter', rule, options));
}

/**
 * Delivers every element's outcome, in order: a grant, a denial or a failed check.
 *
 * @example
 * ```ts
 * import { decide } from 'stream-authz/rxjs';
 *
 * const decisions$ = changes$.pipe(decide(canRead));
 * ```
 */
export function decide<T, Subject = T>(
  rule: unknown extends T ? Rule<Subject> : Rule<NoInfer<T>>,
  options?: CheckOptions &
    DiscardOptions<NoInfer<unknown extends T ? Subject : T>> & { each?: false },
): unknown extends T
  ? <E extends Subject>(source: Observable<E>) => Observable<Decision<E>>
  : (source: Observable<T>) => Observable<Decision<T>>;
export function decide(rule: unknown, options?: unknown): unknown {
  return operator(readCheck('decide', rule, options));
}

/**
 * Delivers a plain copy of each element, with only the fields that the shape names and grants.
 *
 * @example
 * ```ts
 * import { filterFields } from 'stream-authz/rxjs';
 *
 * changes$.pipe(filterFields({ id: true, title: canRead }));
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
  return operator(readFields(shape, options));
}

/**
 * Turns changes into the events that keep a client's copy equal to what its user may see.
 *
 * @example
 * ```ts
 * import { liveView } from 'stream-authz/rxjs';
 *
 * const view = liveView(canRead, {
 *   key: (doc) => doc.id,
 *   load: () => client.listAll(),
 *   recheck: permissionChanges$,
 * });
 * changes$.pipe(view);
 * ```
 */
export function liveView<T, Key extends EntityKey, const Fields = unknown>(
  rule: Rule<NoInfer<T>>,
  options: LiveOptions<T, T, Key, Fields>,
): (source: Observable<T>) => Observable<NoInfer<EventOf<T, Key, Fields>>>;
/**
 * The same where the rule gives the entities' type: outside `pipe`, or if a deletion carries less.
 */
export function liveView<Entity, Key extends EntityKey, Change = Entity, const Fields = unknown>(
  rule: Rule<Entity>,
  options: LiveOptions<Change, Entity, Key, Fields> &
    NoInfer<
      unknown extends Entity ? never : [Change] extends [Entity] ? unknown : { isDeleted: unknown }
    >,
): (source: Observable<Change>) => Observable<NoInfer<EventOf<Entity, Key, Fields>>>;
/** The same outside `pipe`, where only `key` gives it. */
export function liveView<T, Key extends EntityKey, const Fields = unknown>(
  rule: Rule<NoInfer<T>>,
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- `key` must not outrank the pipe's type
  options: LiveOptions<T, T, Key, Fields> & { key: (entity: T) => Key },
): (source: Observable<T>) => Observable<NoInfer<EventOf<T, Key, Fields>>>;
export function liveView(rule: unknown, options: unknown): unknown {
  const settings = readLive(rule, options);
  return operator(checkOfInputs(settings), pushedInputs.bind(undefined, settings));
}

/**
 * Asks at the start and keeps asking. Values are held while a question is open.
 *
 * @example
 * ```ts
 * import { whileAuthorized } from 'stream-authz/rxjs';
 *
 * changes$.pipe(whileAuthorized(isMember, { everyMs: 60_000 }));
 * ```
 */
export function whileAuthorized<StandIn = never>(
  rule: Rule<undefined>,
  options?: WhileAuthorizedOptions<undefined, StandIn>,
): Operator<unknown, NoInfer<StandIn>> {
  return operator(readWatch(rule, options));
}

/**
 * Checks nothing: runs what is before it, and what is after it, as this user.
 *
 * @example
 * ```ts
 * import { switchMap } from 'rxjs';
 * import { withAuthentication } from 'stream-authz/rxjs';
 *
 * changes$.pipe(withAuthentication(alice), switchMap(() => documents.list()));
 * ```
 */
export function withAuthentication(authentication?: Authentication): Operator {
  return operator(scopeCheck(authentication));
}
