import { openBulk } from './batching/batch-queue.js';
import type { BulkFunction } from './batching/bulk-function.js';
import {
  callable,
  count,
  duration,
  flag,
  knownOptions,
  optional,
  typeOf,
} from '../foundation/validate.js';
import { ConfigurationError } from '../foundation/errors.js';
import type { Authentication } from '../identity/authentication.js';
import { readAnswer, type Answer, type Eventually } from './answer.js';
import { givenTarget } from '../core/call.js';
import { DENIED, failed, GRANTED, type Verdict } from '../core/verdict.js';
import { buildRule, nameOf, type BuiltRule, type RuleContext } from './rule.js';

/** How a bulk rule forms its batches. */
export interface BulkOptions {
  /** Most elements, or distinct keys, in a call. Default 100. */
  maxSize?: number;
  /**
   * How long a batch waits for more elements, from its first. Unset, it leaves in the same tick if
   * no call is in flight, and otherwise waits 5 ms.
   */
  maxWaitMs?: number;
  /** Calls in flight per stream; for `sharedBulk`, for the whole rule. Default 4. */
  concurrency?: number;
  /**
   * Questions asked in one tick share calls, across streams, calls and `can`. Default false. Except
   * under `sharedBulk`, they must have one `Authentication` object, for which `concurrency` then
   * counts: each `runAs` makes a new one, and anonymous callers share only within one `runWith`.
   */
  coalesce?: boolean;
  /**
   * Makes a call that throws or rejects again, up to `attempts` times in all and within `timeoutMs`.
   * The first wait is `delayMs` or up to half as much again, and each later one is twice as long.
   */
  retry?: { attempts: number; delayMs: number };
}

/** One question to a `sharedBulk` function. */
export interface BulkRequest<T> {
  readonly subject: T;
  readonly authentication: Authentication;
}

/** One answer per element, by position. An Error fails that element alone. */
export type BulkReply = Eventually<readonly (Answer | Error)[]>;

function readRetry(
  option: string,
  retry: NonNullable<BulkOptions['retry']>,
): BulkFunction['retry'] {
  knownOptions(option, retry, ['attempts', 'delayMs']);
  return {
    attempts: count(`${option} attempts`, retry.attempts),
    delayMs: duration(`${option} delayMs`, retry.delayMs, 0),
  };
}

/** Validates what every kind of bulk rule takes. */
export function batchSettings(
  where: string,
  fn: { readonly name: string },
  options: BulkOptions,
): Omit<BulkFunction, 'send' | 'read'> {
  knownOptions(where, options, ['maxSize', 'maxWaitMs', 'concurrency', 'coalesce', 'retry']);
  const { maxSize = 100, maxWaitMs = 5, concurrency = 4, coalesce = false } = options;
  return {
    description: `${where}(${nameOf(callable(`${where} fn`, fn))})`,
    maxSize: count(`${where} maxSize`, maxSize),
    maxWaitMs: duration(`${where} maxWaitMs`, maxWaitMs, 0),
    waitsWhenIdle: options.maxWaitMs !== undefined,
    concurrency: count(`${where} concurrency`, concurrency),
    coalesce: flag(`${where} coalesce`, coalesce),
    retry: optional(readRetry, `${where} retry`, options.retry),
    mixes: coalesce ? 'user' : 'stream',
    targetOf: ({ target }) => target,
  };
}

/** The context for a program's bulk function. One that coalesces serves many calls at once. */
export function contextFor<Args, Target>(
  { coalesce, description }: Pick<BulkFunction, 'coalesce' | 'description'>,
  context: RuleContext,
): RuleContext<Args, Target> {
  if (!coalesce) return context as RuleContext<Args, Target>;
  const { authentication, signal, target } = context;
  const get = (): never => {
    const fix = 'One batch serves many calls. Put the argument in the subject, or remove coalesce.';
    throw new ConfigurationError(`${description} coalesce`, 'a function that reads args', fix);
  };
  const withoutArgs = Object.defineProperty({ authentication, signal, target }, 'args', { get });
  return Object.freeze(withoutArgs) as RuleContext<Args, Target>;
}

/** Reads a reply that has an answer for each of `size` subjects, in their order. */
export function readByPosition(reply: unknown, size: number, rule: string): Verdict[] | Verdict {
  if (!Array.isArray(reply) || reply.length !== size) {
    const got = Array.isArray(reply) ? `${reply.length} answers` : typeOf(reply);
    return failed(
      'MALFORMED_ANSWER',
      `The rule ${rule} was asked about ${size} elements and replied with ${got}. ` +
        'Reply with an array of one answer per element, in the same order, or use bulkByKey.',
    );
  }
  // Not `map`, which would skip the holes of a sparse array.
  const verdicts = new Array<Verdict>(size);
  for (let i = 0; i < size; i++) {
    const answer: unknown = reply[i];
    verdicts[i] = answer === true ? GRANTED : answer === false ? DENIED : readAnswer(answer, rule);
  }
  return verdicts;
}

function positional<T, Args, Target>(
  settings: ReturnType<typeof batchSettings>,
  send: BulkFunction['send'],
): BuiltRule<T, Args, Target> {
  const { description } = settings;
  const bulkFunction: BulkFunction = {
    ...settings,
    send,
    read: (reply, subjects) => readByPosition(reply, subjects.length, description),
  };
  return buildRule({
    description,
    open: (evaluation, listener) => openBulk(bulkFunction, evaluation, listener),
  });
}

/**
 * A rule that judges a stream's elements in batches. `fn` answers by position.
 *
 * @example
 * ```ts
 * import { bulk } from 'stream-authz';
 *
 * const canRead = bulk((docs: readonly Doc[]) => acl.checkAll(docs), { maxSize: 50 });
 * ```
 */
export function bulk<T, Args = readonly unknown[], Target = unknown>(
  fn: (elements: readonly T[], context: RuleContext<Args, Target>) => BulkReply,
  options: BulkOptions = {},
): BuiltRule<T, Args, Target> {
  const settings = batchSettings('bulk', fn, options);
  return positional(settings, (elements, context) =>
    fn(elements as readonly T[], contextFor(settings, context)),
  );
}

/**
 * A rule whose batches mix streams and users. `fn` runs as nobody and answers by position. Its
 * `target` is what the option of that name gave: each target has batches of its own. A call is
 * aborted only when none of its callers wants it. `fn` must not ask this same rule, or it may wait
 * behind itself until it times out.
 *
 * @example
 * ```ts
 * import { sharedBulk } from 'stream-authz';
 *
 * const canRead = sharedBulk<Doc>((all, { signal }) =>
 *   acl.checkPairs(all.map((each) => [each.authentication.name, each.subject.id]), signal),
 * );
 * ```
 */
export function sharedBulk<T, Target = unknown>(
  fn: (
    requests: readonly BulkRequest<T>[],
    context: Pick<RuleContext<never, Target>, 'signal' | 'target'>,
  ) => BulkReply,
  options: BulkOptions = {},
): BuiltRule<T, readonly unknown[], Target> {
  return positional(
    {
      ...batchSettings('sharedBulk', fn, options),
      mixes: 'everyone',
      // It serves all objects as it serves all users, so a method's `this` does not split its batches.
      targetOf: givenTarget,
      requestOf: (subject, { authentication }) => Object.freeze({ subject, authentication }),
    },
    (requests, { signal, target }) =>
      fn(
        requests as readonly BulkRequest<T>[],
        Object.freeze({ signal, target: target as Target }),
      ),
  );
}
