// The operators' types, for both kinds of stream. Inside `pipe` the compiler knows the element type
// `T`, and types an inline rule from it. Outside, `T` is `unknown`: the rule then names its
// `Subject`, and the operator stays generic. One signature serves both, because for a wrong
// argument the compiler would print an error for each overload.
import type { Rule } from '../../rules/rule.js';
import type { Decision } from '../decide.js';
import type {
  Each,
  HasKeys,
  Holding,
  KeptOf,
  PlaceKey,
  SiblingOf,
  SubjectOf,
} from '../each/types.js';
import type { FieldShape, Fitting, RecordOf, ShownIn, Written } from '../fields/types.js';
import type { EntityKey } from '../recheck-keys.js';
import type { FieldOptions } from './field-options.js';
import type { EventOf, LiveOptions } from './live-options.js';
import type {
  AuthorizeOptions,
  CheckOptions,
  DiscardOptions,
  FilterOptions,
  KeepOptions,
  NoKeep,
  TargetOption,
  WhileAuthorizedOptions,
} from './options.js';

/** A kind of stream: the types that its operators take and give, in terms of `this['element']`. */
export interface StreamKind {
  readonly element: unknown;
  readonly source: unknown;
  readonly result: unknown;
}

type In<Kind extends StreamKind, T> = (Kind & { readonly element: T })['source'];
type Out<Kind extends StreamKind, T> = (Kind & { readonly element: T })['result'];

/** Takes any stream, and keeps its element type. */
type Operator<Kind extends StreamKind, Fallback> = <T>(
  source: In<Kind, T>,
) => Out<Kind, T | Fallback>;

/** A rule that takes the option `target`. Without that option, one that needs a target does not fit. */
type Taking<T, Target> = Rule<T, readonly unknown[], NoInfer<Target>>;

/** What the rule judges. */
type Judged<T, Where, Subject> = unknown extends T ? Subject : NoInfer<SubjectOf<T, Where>>;

/** An element that has such a `Subject` at `Where`. */
type Having<Subject, Where> = [Where] extends [Each] ? Holding<Subject, Where> : Subject;

/** `each`, `keep` and `onDiscard`, for elements of type `T`. */
type ElementOptions<T, Where, Kept, Subject = unknown> = Partial<KeepOptions<Where, Kept>> &
  NoInfer<
    DiscardOptions<unknown extends T ? Having<Subject, Where> : T> &
      ([Where] extends [PlaceKey] ? KeepOptions<SiblingOf<T, Where>, SiblingOf<T, Where>> : NoKeep)
  >;

type Keyed<E, Where, Kept> = [Where] extends [PlaceKey] ? HasKeys<E, Where, Kept> : unknown;
type Left<E, Where, Kept> = [Where] extends [PlaceKey] ? KeptOf<E, Where, Kept> : E;

/** Outside `pipe`, the keys of `each` and `keep` are checked when the operator meets its source. */
type Judging<Kind extends StreamKind, T, Where, Kept, Subject, Fallback = never> = unknown extends T
  ? <E extends T & Having<Subject, Where>>(
      source: In<Kind, E> & Keyed<E, Where, Kept>,
    ) => Out<Kind, Left<E, Where, Kept> | Fallback>
  : (source: In<Kind, T>) => NoInfer<Out<Kind, Left<T, Where, Kept> | Fallback>>;

/** The same for a shape. */
type Shaping<Kind extends StreamKind, T, S, Where, Kept, Masked, Target> = unknown extends T
  ? <E>(
      source: In<Kind, E> & Fitting<S, RecordOf<E, Where>, Target> & Keyed<E, Where, Kept>,
    ) => Out<Kind, Left<ShownIn<E, S, Where, Masked>, Where, Kept>>
  : (source: In<Kind, T>) => NoInfer<Out<Kind, Left<ShownIn<T, S, Where, Masked>, Where, Kept>>>;

/**
 * A signature that no call fits. If one signature plainly returns a function, the compiler checks
 * the call after the other arguments of the call around it, such as a `pipe`'s earlier operators.
 */
export type InTurn = <T>(this: never) => (source: T) => T;

/** The type of `preAuthorize`. */
export type PreAuthorize<Kind extends StreamKind> = <Fallback = never, Target = unknown>(
  rule: Taking<undefined, Target>,
  options?: TargetOption<Target> & AuthorizeOptions<undefined, Fallback>,
) => Operator<Kind, NoInfer<Fallback>>;

/** The type of `whileAuthorized`. */
export type WhileAuthorized<Kind extends StreamKind> = InTurn &
  (<Fallback = never, Target = unknown, T = unknown>(
    rule: Taking<undefined, Target>,
    options?: TargetOption<Target> &
      WhileAuthorizedOptions<undefined, Fallback> &
      DiscardOptions<NoInfer<T>>,
  ) => unknown extends T
    ? Operator<Kind, NoInfer<Fallback>>
    : (source: In<Kind, T>) => NoInfer<Out<Kind, T | Fallback>>);

/** The type of `postAuthorize`. */
export type PostAuthorize<Kind extends StreamKind> = InTurn &
  (<
    T,
    Fallback = never,
    const Where extends boolean | PlaceKey = false,
    const Kept extends PlaceKey = never,
    Subject = SubjectOf<T, Where>,
    Target = unknown,
  >(
    rule: Taking<Judged<T, Where, Subject>, Target>,
    options?: TargetOption<Target> &
      AuthorizeOptions<NoInfer<Judged<T, Where, Subject>>, Fallback> &
      ElementOptions<T, Where, Kept, Subject>,
  ) => Judging<Kind, T, NoInfer<Where>, NoInfer<Kept>, NoInfer<Subject>, NoInfer<Fallback>>);

/** The type of `postFilter`. */
export type PostFilter<Kind extends StreamKind> = InTurn &
  (<
    T,
    const Where extends boolean | PlaceKey = false,
    const Kept extends PlaceKey = never,
    Subject = SubjectOf<T, Where>,
    Target = unknown,
  >(
    rule: Taking<Judged<T, Where, Subject>, Target>,
    options?: TargetOption<Target> & FilterOptions & ElementOptions<T, Where, Kept, Subject>,
  ) => Judging<Kind, T, NoInfer<Where>, NoInfer<Kept>, NoInfer<Subject>>);

/** The type of `decide`. */
export type Decide<Kind extends StreamKind> = InTurn &
  (<T, Subject = T, Target = unknown>(
    rule: Taking<Judged<T, false, Subject>, Target>,
    options?: TargetOption<Target> &
      CheckOptions &
      NoKeep<false> &
      DiscardOptions<NoInfer<Judged<T, false, Subject>>>,
  ) => unknown extends T
    ? <E extends NoInfer<T & Subject>>(source: In<Kind, E>) => Out<Kind, Decision<E>>
    : (source: In<Kind, T>) => NoInfer<Out<Kind, Decision<T>>>);

/** The type of `filterFields`. */
export interface FilterFields<Kind extends StreamKind> extends InTurn {
  <T, const S = FieldShape<T>, Masked = never, Target = unknown>(
    shape: Written<S, T, readonly unknown[], Target>,
    options?: TargetOption<Target> &
      FieldOptions<undefined, Masked> &
      NoKeep &
      DiscardOptions<NoInfer<T>>,
  ): Shaping<Kind, T, NoInfer<S>, undefined, never, NoInfer<Masked>, NoInfer<Target>>;
  /** With `each`, applies the shape to the members of a collection in each element. */
  <
    T,
    const S,
    const Where extends Each,
    const Kept extends PlaceKey = never,
    Masked = never,
    Target = unknown,
  >(
    shape: Written<S, RecordOf<T, Where>, readonly unknown[], Target>,
    options: TargetOption<Target> &
      FieldOptions<Where, Masked> &
      ElementOptions<T, Where, Kept> & { each: Where },
  ): Shaping<Kind, T, NoInfer<S>, NoInfer<Where>, NoInfer<Kept>, NoInfer<Masked>, NoInfer<Target>>;
}

/** The type of `liveView`. */
export interface LiveView<Kind extends StreamKind> {
  <T, Key extends EntityKey, const Fields = unknown, Target = unknown>(
    rule: Taking<NoInfer<T>, Target>,
    options: LiveOptions<T, T, Key, Fields, Target>,
  ): (source: In<Kind, T>) => Out<Kind, NoInfer<EventOf<T, Key, Fields>>>;
  /** No call fits this. Of four overloads, the compiler prints only the last one's error. */
  (rule: never, options: never): never;
  /** Where the rule gives the entities' type: outside `pipe`, or if a deletion carries less. */
  <Entity, Key extends EntityKey, Change = Entity, const Fields = unknown, Target = unknown>(
    rule: Taking<Entity, Target>,
    options: LiveOptions<Change, Entity, Key, Fields, Target> &
      NoInfer<
        unknown extends Entity
          ? never
          : [Change] extends [Entity]
            ? unknown
            : { isDeleted: unknown }
      >,
  ): (source: In<Kind, Change>) => Out<Kind, NoInfer<EventOf<Entity, Key, Fields>>>;
  /** Outside `pipe`, where only `key` gives it. */
  <T, Key extends EntityKey, const Fields = unknown, Target = unknown>(
    rule: Taking<NoInfer<T>, Target>,
    // eslint-disable-next-line @typescript-eslint/unified-signatures -- `key` must not outrank the pipe's type
    options: LiveOptions<T, T, Key, Fields, Target> & { key: (entity: T) => Key },
  ): (source: In<Kind, T>) => Out<Kind, NoInfer<EventOf<T, Key, Fields>>>;
}
