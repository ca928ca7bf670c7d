import { isFlat, matchesSnapshot, snapshotOf } from './filter-snapshot.js';
import { isPromise } from '../foundation/built-ins.js';
import type { Evaluation } from '../core/evaluation.js';
import { DENIED, failed, GRANTED, threw } from '../core/verdict.js';
import { afterMicrotasks } from '../foundation/clock.js';
import type { Authentication } from '../identity/authentication.js';
import { buildRule, nameOf, type BuiltRule, type RuleNode } from '../rules/rule.js';
import { choice, knownOptions } from '../foundation/validate.js';
import { FieldError } from './filter-tests.js';
import type { Filter, UserFilter } from './filter-types.js';
import { ParsedFilter } from './filter.js';
import { namelessVisitor, parseFor } from './user-filter.js';

/** A filter with more operands than this is made once a tick, and not for each element. */
const LARGE = 100;

const matchesFilter = (filter: ParsedFilter, element: unknown): boolean => filter.matches(element);

/** A parsed filter, and what it was parsed from. */
interface Parsed {
  readonly snapshot: unknown;
  readonly filter: ParsedFilter;
}

/** For a filter function: gives each stream a function that returns its filter of the moment. */
function perStream(
  filterFor: (authentication: Authentication) => unknown,
  missingIsNull: boolean,
): (evaluation: Evaluation) => () => ParsedFilter {
  const large = new Map<object, ParsedFilter>();
  // What a new stream or call starts with. Only a flat one, since a test may hide another user's
  // data.
  let lastFlat: Parsed | undefined;
  return (evaluation) => {
    // Visitors of different tenants are all `anonymous`, so each of their streams has its own
    // filter.
    const keyOf = (user: Authentication): object =>
      user.level === 'anonymous' ? evaluation : user;
    let last = evaluation.authentication.level === 'anonymous' ? undefined : lastFlat;
    return () => {
      const { authentication } = evaluation;
      const known = large.size > 0 ? large.get(keyOf(authentication)) : undefined;
      if (known) return known;
      const given = filterFor(authentication);
      if (last && matchesSnapshot(given, last.snapshot)) return last.filter;
      // It is about to be refused, and its rejection must not end the process.
      if (isPromise(given)) given.catch(() => undefined);
      const first = parseFor(authentication, given, missingIsNull);
      const visitor = namelessVisitor(authentication, first);
      const filter = visitor ? parseFor(authentication, filterFor(visitor), missingIsNull) : first;
      if (filter.operands.length <= LARGE) {
        last = { snapshot: snapshotOf(given), filter };
        if (!visitor && isFlat(last.snapshot)) lastFlat = last;
      } else if (large.set(keyOf(authentication), filter).size === 1) {
        afterMicrotasks(large.clear.bind(large));
      }
      return filter;
    };
  };
}

/**
 * A synchronous rule made of data, which `conditionOf` turns into a query's condition. A filter
 * function returns `false` for a user who gets nothing.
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
  options:
    | {
        /** What a field that the element lacks is: a failure, by default, or null, as in MongoDB. */
        missing?: 'fail' | 'null';
      }
    | undefined,
): BuiltRule<T>;
/** The same with no options, which is how `filters.map(where)` calls it. */
export function where<T = unknown>(
  filter: Filter<NoInfer<T>> | ((authentication: Authentication) => UserFilter<NoInfer<T>>),
): BuiltRule<T>;
export function where<T>(
  filter: Filter<T> | ((authentication: Authentication) => UserFilter<T>),
  options: { missing?: 'fail' | 'null' } | number = {},
): BuiltRule<T> {
  // `filters.map(where)` passes an index in place of the options.
  const given = typeof options === 'number' ? {} : options;
  knownOptions('where', given, ['missing']);
  const missingIsNull =
    choice('where missing', given.missing ?? 'fail', ['fail', 'null']) === 'null';
  const fixed =
    typeof filter === 'function' ? undefined : new ParsedFilter(filter, { missingIsNull });
  const openFilter = fixed ? () => () => fixed : perStream(filter as () => unknown, missingIsNull);
  const description = `where(${typeof filter === 'function' ? nameOf(filter) : Object.keys(filter).join(', ')})`;
  const openWith =
    (matches: (parsed: ParsedFilter, element: unknown) => boolean): RuleNode['open'] =>
    (evaluation) => {
      const currentFilter = openFilter(evaluation);
      return (element) => {
        try {
          return matches(currentFilter(), element) ? GRANTED : DENIED;
        } catch (cause) {
          if (!(cause instanceof FieldError)) return threw(description, cause);
          return failed('RULE_FAILED', `The rule ${description} failed. ${cause.message}`);
        }
      };
    };
  return buildRule({
    description,
    open: openWith(matchesFilter),
    bounds: ({ evaluation }) => openFilter(evaluation)().bounds(),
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
