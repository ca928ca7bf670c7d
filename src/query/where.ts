import { isPromise } from '../foundation/built-ins.js';
import type { Evaluation } from '../core/evaluation.js';
import { DENIED, failed, GRANTED, threw } from '../core/verdict.js';
import { afterMicrotasks } from '../foundation/clock.js';
import { isObject } from '../foundation/type-checks.js';
import { isRecord } from '../foundation/validate.js';
import type { Authentication } from '../identity/authentication.js';
import { buildRule, nameOf, type BuiltRule } from '../rules/rule.js';
import { FieldError, ParsedFilter, type Filter } from './filter.js';
import { isDataOf } from './user-data.js';

/** A filter with more operands than this is made once a tick, and not for each element. */
const LARGE = 100;

/** Whether a filter is these bare values again, as it nearly always is for the next element. */
function hasExactly(filter: unknown, fields: readonly [string, unknown][]): boolean {
  if (!isRecord(filter)) return false;
  const keys = Object.keys(filter);
  return (
    keys.length === fields.length &&
    fields.every(([key, value], index) => keys[index] === key && filter[key] === value)
  );
}

function perUser(
  filterFor: (authentication: Authentication) => unknown,
): (evaluation: Evaluation) => ParsedFilter {
  const large = new Map<object, ParsedFilter>();
  let last: { readonly fields: [string, unknown][]; readonly filter: ParsedFilter } | undefined;
  return (evaluation) => {
    const { authentication } = evaluation;
    // Visitors of different tenants are all `anonymous`, so each of their streams has its own filter.
    const key = authentication.level === 'anonymous' ? evaluation.context : authentication;
    const known = large.size > 0 ? large.get(key) : undefined;
    if (known) return known;
    const given = filterFor(authentication);
    if (last && hasExactly(given, last.fields)) return last.filter;
    // It is about to be refused, and its rejection must not end the process.
    if (isPromise(given)) given.catch(() => undefined);
    const filter = new ParsedFilter(given, isDataOf(authentication));
    const fields = Object.entries(given as object);
    if (!fields.some(([, value]) => isObject(value))) last = { fields, filter };
    if (filter.size > LARGE && large.set(key, filter).size === 1)
      afterMicrotasks(large.clear.bind(large));
    return filter;
  };
}

/**
 * A synchronous rule made of data, which `conditionOf` turns into a query's condition.
 *
 * @example
 * ```ts
 * import { where } from 'stream-authz/query';
 *
 * const isOwner = where<Doc>(({ name }) => ({ owner: name }));
 * ```
 */
export function where<T = unknown>(
  filter: Filter<NoInfer<T>> | ((authentication: Authentication) => Filter<NoInfer<T>>),
): BuiltRule<T> {
  const fixed = typeof filter === 'function' ? undefined : new ParsedFilter(filter);
  const filterFor = fixed ? () => fixed : perUser(filter as () => unknown);
  const description = `where(${typeof filter === 'function' ? nameOf(filter) : Object.keys(filter).join(', ')})`;
  return buildRule({
    description,
    judge(element, evaluation) {
      try {
        return filterFor(evaluation).matches(element) ? GRANTED : DENIED;
      } catch (cause) {
        if (!(cause instanceof FieldError)) return threw(description, cause);
        return failed('RULE_FAILED', `The rule ${description} failed. ${cause.message}`);
      }
    },
    bounds: ({ evaluation }) => filterFor(evaluation).bounds(),
  });
}
