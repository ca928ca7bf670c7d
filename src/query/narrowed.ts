import { both, bounds, OPAQUE, type Bounds } from '../rules/conditions/bounds.js';
import { UNKNOWN } from '../rules/conditions/tree.js';
import { boundsOf } from '../rules/conditions/inquiry.js';
import { isObject } from '../foundation/type-checks.js';
import { callable, throwConfigError } from '../foundation/validate.js';
import type { Authentication } from '../identity/authentication.js';
import { buildRule, nodeOf, type BuiltRule, type Rule } from '../rules/rule.js';
import { tracing } from '../rules/tracing.js';
import type { ListTests, UserFilter } from './filter-types.js';
import { namelessVisitor, parseFor } from './user-filter.js';

const NATIVE = Symbol.for('stream-authz.native');

/** A condition in a target's own syntax, made by `native`. */
export interface Native {
  readonly fragment: unknown;
  /** Exists only in the type, so that no other object is taken for a `Native`. */
  readonly '~native': true;
}

/**
 * Use it in `narrowed` in place of a filter. For `toSql`, pass `{ text, values }`,
 * numbered from `$1`.
 *
 * @example
 * ```ts
 * import { narrowed, native } from 'stream-authz/query';
 *
 * const rule = narrowed(canRead, ({ name }) => native({ text: 'may_read($1, id)', values: [name] }));
 * ```
 */
export function native(fragment: string | object): Native {
  if (!isObject(fragment) && (typeof fragment !== 'string' || fragment.trim() === '')) {
    throwConfigError('native fragment', fragment, "Pass a condition in the target's own syntax.");
  }
  return Object.freeze({ [NATIVE]: true, fragment }) as unknown as Native;
}

/** What `narrowed` takes. No element is read by it, so it may test a list that only the database has. */
type Narrowing<T> = UserFilter<T> | Readonly<Record<string, ListTests>> | Native;

async function boundsOfFilter(
  filterFor: (user: Authentication) => unknown,
  user: Authentication,
  mustLast: boolean | undefined,
): Promise<Bounds> {
  const returned = filterFor(user);
  const given = await returned;
  // What was looked up has no ttlMs here, so nothing says for how long it holds.
  if (mustLast && given !== returned) return OPAQUE;
  if (isObject(given) && NATIVE in given)
    return bounds({ kind: 'native', fragment: (given as unknown as Native).fragment }, UNKNOWN);
  const filter = parseFor(user, given);
  const visitor = namelessVisitor(user, filter);
  return visitor ? boundsOfFilter(filterFor, visitor, mustLast) : filter.bounds();
}

/**
 * Judges as `rule` does, and gives `conditionOf` a filter. Everything that `rule` grants must match
 * that filter.
 *
 * @example
 * ```ts
 * import { narrowed } from 'stream-authz/query';
 *
 * const rule = narrowed(canRead, ({ name }) => ({ readers: { $contains: name } }));
 * ```
 */
export function narrowed<
  T,
  Args = readonly unknown[],
  Target = unknown,
  const Given extends Narrowing<T> = Narrowing<T>,
>(
  rule: Rule<T, Args, Target>,
  filterFor: (
    authentication: Authentication,
    context: { readonly signal: AbortSignal },
  ) => Given | PromiseLike<Given>,
): BuiltRule<T, Args, Target> {
  const node = nodeOf('narrowed rule', rule);
  callable('narrowed filterFor', filterFor);
  return buildRule({
    ...node,
    description: `narrowed(${node.description})`,
    userOnly: false,
    traced: (trace) => tracing(node, trace),
    async bounds(inquiry) {
      const { authentication, signal } = inquiry.context;
      const own = await boundsOf(node, inquiry);
      if (own.grants.kind === 'none') return own;
      const filterOf = (user: Authentication): unknown => filterFor(user, { signal });
      const within = await boundsOfFilter(filterOf, authentication, inquiry.mustLast);
      return { ...own, grants: both(within, own).grants };
    },
  });
}
