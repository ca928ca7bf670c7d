import { isUnchanged, snapshotOf, type Snapshot } from './filter-snapshot.js';
import type { Evaluation } from '../core/evaluation.js';
import { DENIED, failed, GRANTED, threw, type Verdict } from '../core/verdict.js';
import type { Authentication } from '../identity/authentication.js';
import {
  buildRule,
  nameOf,
  type BuiltRule,
  type RuleContext,
  type RuleNode,
} from '../rules/rule.js';
import {
  callable,
  choice,
  duration,
  knownOptions,
  optional,
  requireSynchronous,
} from '../foundation/validate.js';
import { FieldError } from './filter-tests.js';
import type { Filter, UserFilter } from './filter-types.js';
import { ParsedFilter } from './filter.js';
import { ReusedFilter } from './reused-filter.js';
import { namelessVisitor, parseFor } from './user-filter.js';

const NEEDS_TTL = 'Say how long it may be reused: where(fn, { ttlMs: 5000 }).';

/** About how much memory a question takes while it waits for an async filter. */
const QUESTION_BYTES = 200;

type Matches = (filter: ParsedFilter, element: unknown) => boolean;

const matchesFilter: Matches = (filter, element) => filter.matches(element);

/** What the streams of one filter function share. */
interface FilterFunction {
  readonly filterFor: (authentication: Authentication) => unknown;
  readonly missingIsNull: boolean;
  /** Each user's latest filter, so that a new stream or call need not parse it again. */
  readonly latest: WeakMap<Authentication, { snapshot: Snapshot; filter: ParsedFilter }>;
}

/** The filter that a filter function gives for one stream or call. */
class StreamFilter {
  private last: ParsedFilter | undefined;
  private snapshot: Snapshot;

  constructor(
    private readonly shared: FilterFunction,
    private readonly evaluation: Evaluation,
  ) {
    const start = shared.latest.get(evaluation.authentication);
    this.last = start?.filter;
    this.snapshot = start?.snapshot;
  }

  current(): ParsedFilter {
    const { filterFor } = this.shared;
    const { authentication } = this.evaluation;
    const given = filterFor(authentication);
    if (this.last && isUnchanged(given, this.snapshot)) return this.last;
    return this.parse(given, authentication);
  }

  private parse(given: unknown, user: Authentication): ParsedFilter {
    const { filterFor, missingIsNull, latest } = this.shared;
    requireSynchronous('The result of a filter function', given, NEEDS_TTL);
    const first = parseFor(user, given, missingIsNull);
    const visitor = namelessVisitor(user, first);
    const filter = visitor ? parseFor(user, filterFor(visitor), missingIsNull) : first;
    [this.last, this.snapshot] = [filter, snapshotOf(given)];
    // Visitors of different tenants may all be the one object `anonymous`.
    if (user.level !== 'anonymous') latest.set(user, { snapshot: this.snapshot, filter });
    return filter;
  }
}

/** The options of `where`. */
interface WhereOptions {
  /** What a field that the element lacks is: a failure, by default, or null, as in MongoDB. */
  missing?: 'fail' | 'null';
}

/**
 * A rule made of data, which `conditionOf` turns into a query's condition. A filter
 * function returns `false` for a user who gets nothing. It runs for each element, and its lists
 * are compared with the last ones. A long list is cheapest as the same frozen array each time.
 *
 * @example
 * ```ts
 * import { where } from 'stream-authz/query';
 *
 * const isOwner = where<Doc>(({ name }) => ({ owner: name }));
 * ```
 */
export function where<T = unknown>(
  filter: Filter<NoInfer<T>> | ((authentication: Authentication) => UserFilter<NoInfer<T>>),
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- with one signature, `filters.map(where)` would not compile
  options: WhereOptions | undefined,
): BuiltRule<T>;
/** The same for a function that may be async. A stream or a call reuses its result for `ttlMs`. */
export function where<T = unknown, Target = unknown>(
  filterFor: (
    authentication: Authentication,
    context: RuleContext<readonly unknown[], Target>,
  ) => UserFilter<NoInfer<T>> | PromiseLike<UserFilter<NoInfer<T>>>,
  options: WhereOptions & { ttlMs: number },
): BuiltRule<T, readonly unknown[], Target>;
/** The same with no options, which is how `filters.map(where)` calls it. */
export function where<T = unknown>(
  filter: Filter<NoInfer<T>> | ((authentication: Authentication) => UserFilter<NoInfer<T>>),
): BuiltRule<T>;
export function where(
  filter: object,
  options: (WhereOptions & { ttlMs?: number }) | number = {},
): BuiltRule {
  // `filters.map(where)` passes an index in place of the options.
  const given = typeof options === 'number' ? {} : options;
  knownOptions('where', given, ['missing', 'ttlMs']);
  const missingIsNull =
    choice('where missing', given.missing ?? 'fail', ['fail', 'null']) === 'null';
  const ttlMs = optional(duration, 'where ttlMs', given.ttlMs);
  const fixed =
    typeof filter === 'function' ? undefined : new ParsedFilter(filter, { missingIsNull });
  const filterFor = filter as () => unknown;
  const description = `where(${fixed ? Object.keys(filter).join(', ') : nameOf(filterFor)})`;
  const reused =
    ttlMs === undefined
      ? undefined
      : new ReusedFilter(
          description,
          callable('where with ttlMs', filterFor),
          ttlMs,
          missingIsNull,
        );
  const shared: FilterFunction = {
    filterFor,
    missingIsNull,
    latest: new WeakMap(),
  };
  const openWith = (matches: Matches): RuleNode['open'] => {
    const judge = (filter: ParsedFilter, element: unknown): Verdict => {
      try {
        return matches(filter, element) ? GRANTED : DENIED;
      } catch (cause) {
        if (!(cause instanceof FieldError)) return threw(description, cause);
        return failed('RULE_FAILED', `The rule ${description} failed. ${cause.message}`);
      }
    };
    return (evaluation, listener) => {
      if (reused)
        return (element, ticket) => reused.ask({ element, ticket, listener, judge }, evaluation);
      if (fixed) return judge.bind(undefined, fixed);
      const own = new StreamFilter(shared, evaluation);
      return (element) => {
        try {
          return judge(own.current(), element);
        } catch (cause) {
          return threw(description, cause);
        }
      };
    };
  };
  return buildRule({
    description,
    bytesPerQuestion: reused ? QUESTION_BYTES : 0,
    open: openWith(matchesFilter),
    bounds: (inquiry) =>
      reused?.bounds(inquiry) ??
      (fixed ?? new StreamFilter(shared, inquiry.evaluation).current()).bounds(),
    traced: (trace) => ({
      description,
      open: openWith((parsed, element) => {
        const fields = parsed.mismatches(element);
        if (fields.length > 0) trace.reason = `no match on ${fields.join(', ')}`;
        return parsed.matches(element);
      }),
    }),
  });
}
