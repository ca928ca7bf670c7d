import { startTimer } from '../foundation/clock.js';
import {
  callable,
  count,
  duration,
  knownOptions,
  optional,
  refuse,
  text,
} from '../foundation/validate.js';
import { CacheStore, type CacheKey, type Flight } from './cache-store.js';
import type { Check, Evaluation } from './evaluation.js';
import { threw, timedOut, type Verdict } from './verdict.js';
import { Deferred, chain, type Outcome } from './pending.js';
import { buildRule, namedBy, nodeOf, type BuiltRule, type Rule, type RuleContext } from './rule.js';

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
  /** Forgets the answers for a user's `name`, a `key`, or both; with neither, all of them. */
  readonly invalidate: (which?: { name?: string; key?: string | number | bigint }) => void;
}

function requireKey(option: string, key: unknown): CacheKey {
  if (typeof key === 'string' || typeof key === 'bigint') return key;
  if (typeof key === 'number' && !Number.isNaN(key)) return key;
  return refuse(option, key, 'A key must be a string, a number or a bigint.');
}

/** One stream's view of the cache. */
class CacheUser {
  private readonly asked = new Set<Flight>();
  private readonly waits = new Set<() => void>();

  constructor(
    private readonly store: CacheStore,
    private readonly evaluation: Evaluation,
    private readonly check: Check,
    private readonly description: string,
  ) {
    evaluation.onClose(() => {
      for (const stopWaiting of this.waits) stopWaiting();
      for (const flight of this.asked) store.land(flight, undefined);
    });
  }

  lookUp(subject: unknown, key: CacheKey): Outcome {
    const { store, evaluation } = this;
    const { authentication } = evaluation;
    const id = store.idOf(authentication, key);
    const known = store.answer(id);
    if (known) return known;
    const open = store.flight(id);
    if (open) return this.join(open, subject);

    const flight = store.depart(id, authentication.name, key);
    const land = (verdict: Verdict): Verdict => {
      this.asked.delete(flight);
      // After an update, the answer may have been given to the new authorities.
      store.land(flight, evaluation.authentication === authentication ? verdict : undefined);
      return verdict;
    };
    if (evaluation.closed) store.land(flight, undefined);
    else this.asked.add(flight);
    const outcome = this.check(subject);
    return outcome.kind === 'pending' ? chain(outcome, land) : land(outcome);
  }

  private join(flight: Flight, subject: unknown): Deferred {
    const { evaluation } = this;
    const pending = new Deferred();
    if (evaluation.closed) return pending;
    const waiter = (verdict: Verdict | undefined): void => {
      stopWaiting();
      evaluation.resume(() => {
        pending.follow(verdict ?? this.lookUp(subject, flight.key));
      });
    };
    // Another stream's question runs under that stream's timeout, which may be longer.
    const cancelTimer = this.asked.has(flight)
      ? undefined
      : startTimer(evaluation.timeoutMs, () => {
          waiter(timedOut(this.description, evaluation.timeoutMs));
        });
    const waiters = (flight.waiters ??= new Set()).add(waiter);
    const stopWaiting = (): void => {
      cancelTimer?.();
      waiters.delete(waiter);
      this.waits.delete(stopWaiting);
    };
    this.waits.add(stopWaiting);
    return pending;
  }
}

/** Remembers a rule's grants and denials for each `Authentication` object. Misses still batch. */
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
  const description = `cached(${node.description})`;

  const bind = (evaluation: Evaluation): Check => {
    const user = new CacheUser(store, evaluation, node.bind(evaluation), description);
    return (subject) => {
      let key: CacheKey;
      try {
        key = requireKey('cached key', keyOf(subject, evaluation.context));
      } catch (error) {
        return threw(description, error);
      }
      return user.lookUp(subject, key);
    };
  };

  const invalidate: CachedRule<T>['invalidate'] = (which = {}) => {
    knownOptions('invalidate', which, ['name', 'key']);
    store.invalidate(
      optional(text, 'invalidate name', which.name),
      optional(requireKey, 'invalidate key', which.key),
    );
  };
  return buildRule<CachedRule<T, Args, Target>>(
    { description, ...namedBy([node]), bind },
    { invalidate },
  );
}
