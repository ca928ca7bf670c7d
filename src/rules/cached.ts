import { lookUp } from './caching/lookups.js';
import { CacheStore, type CacheKey } from './caching/store.js';
import { boundsOf } from './conditions/inquiry.js';
import { threw } from '../core/verdict.js';
import { processWide } from '../foundation/process-wide.js';
import {
  callable,
  count,
  duration,
  knownOptions,
  optional,
  throwConfigError,
  text,
} from '../foundation/validate.js';
import { whenFreed } from '../foundation/weak.js';
import {
  buildRule,
  namedBy,
  nodeOf,
  type BuiltRule,
  type Rule,
  type RuleContext,
  type RuleNode,
} from './rule.js';
import { tracing } from './tracing.js';

/** What `cached` takes. None has a default: each is a security decision. */
export interface CacheOptions<T, Args = readonly unknown[], Target = unknown> {
  /** Must cover everything that the rule reads, apart from the authentication. */
  key: (subject: T, context: RuleContext<Args, Target>) => string | number | bigint;
  /** How long an answer holds, counted from when it was asked for. */
  ttlMs: number;
  /** Most answers kept, across all users. */
  max: number;
}

/** A rule that remembers its answers. */
export interface CachedRule<T, Args = readonly unknown[], Target = unknown> extends BuiltRule<
  T,
  Args,
  Target
> {
  /**
   * Forgets the answers for a user's `name`, a `key`, or both; with neither, all of them. An answer
   * in flight still reaches the elements that wait for it, but is not kept.
   */
  readonly invalidate: (which?: { name?: string; key?: string | number | bigint }) => void;
}

function requireKey(option: string, key: unknown): CacheKey {
  if (typeof key === 'string' || typeof key === 'bigint') return key;
  if (typeof key === 'number' && !Number.isNaN(key)) return key;
  return throwConfigError(option, key, 'A key must be a string, a number or a bigint.');
}

type Which = Parameters<CachedRule<unknown>['invalidate']>[0];

function invalidateIn(stores: readonly (CacheStore | undefined)[], which: Which = {}): void {
  knownOptions('invalidate', which, ['name', 'key']);
  const name = optional(text, 'invalidate name', which.name);
  const key = optional(requireKey, 'invalidate key', which.key);
  for (const store of stores) store?.invalidate(name, key);
}

/** The store of each `cached` rule, for as long as something else holds that rule. */
const allStores = processWide('cache stores', () => new Set<WeakRef<CacheStore>>());
const freedStores = whenFreed((ref: WeakRef<CacheStore>) => allStores.delete(ref));

/** Does what `invalidate` does, for every `cached` rule of the process. */
export function invalidateEveryCache(which?: Which): void {
  const stores = Array.from(allStores, (ref) => ref.deref());
  invalidateIn(stores, which);
}

/** About how much memory the cache keeps for each open question. */
const QUESTION_BYTES = 400;

/**
 * Remembers a rule's grants and denials for each `Authentication` object. Misses still batch.
 * Failures are not kept. Call `invalidate` if you replace the rule that an inner `fromTarget` finds.
 *
 * @example
 * ```ts
 * import { cached } from 'stream-authz';
 *
 * const remembered = cached(canRead, { key: (doc) => doc.id, ttlMs: 30_000, max: 100_000 });
 * ```
 */
export function cached<T, Args = readonly unknown[], Target = unknown>(
  rule: Rule<T, Args, Target>,
  options: CacheOptions<T, Args, Target>,
): CachedRule<T, Args, Target> {
  const node = nodeOf('cached rule', rule);
  knownOptions('cached', options, ['key', 'ttlMs', 'max']);
  const keyOf = callable('cached key', options.key) as CacheOptions<unknown>['key'];
  const store = new CacheStore(
    duration('cached ttlMs', options.ttlMs),
    count('cached max', options.max),
  );
  // The list is for the access bus, which does not run without weak references either.
  if (freedStores) {
    const ref = new WeakRef(store);
    allStores.add(ref);
    freedStores.register(store, ref);
  }
  const description = `cached(${node.description})`;

  const openWith = (inner: RuleNode): RuleNode['open'] => {
    const cache = { description, rule: inner, store };
    const open: RuleNode['open'] = (evaluation, listener) => (subject, ticket) => {
      let key: CacheKey;
      try {
        key = requireKey('cached key', keyOf(subject, evaluation.context));
      } catch (error) {
        return threw(description, error);
      }
      const { changedAt } = evaluation;
      return lookUp(cache, { subject, key, ticket, listener, changedAt }, evaluation);
    };
    return (evaluation, listener) =>
      (evaluation.call.isUncached ? inner.open : open)(evaluation, listener);
  };

  const invalidate = (which?: Which): void => {
    invalidateIn([store], which);
  };
  return buildRule<CachedRule<T, Args, Target>>(
    {
      description,
      ...namedBy([node]),
      dependsOnTarget: node.dependsOnTarget,
      open: openWith(node),
      traced: (trace) => ({ description, open: openWith(tracing(node, trace)) }),
      bounds: (inquiry) => boundsOf(node, inquiry),
      bytesPerQuestion: node.bytesPerQuestion + QUESTION_BYTES,
    },
    { invalidate },
  );
}
