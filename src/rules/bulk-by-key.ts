import { isMap, isSet } from '../foundation/built-ins.js';
import { openBulk } from './batching/batch-queue.js';
import type { BulkFunction } from './batching/bulk-function.js';
import { callable, typeOf } from '../foundation/validate.js';
import { readAnswer, type Answer, type Eventually } from './answer.js';
import { batchSettings, contextFor, type BulkOptions } from './bulk.js';
import type { Evaluation } from '../core/evaluation.js';
import { DENIED, failed, GRANTED, threw, type Failed, type Verdict } from '../core/verdict.js';
import { buildRule, type BuiltRule, type RuleContext } from './rule.js';

/**
 * Describes a replied key that can match none of `keys`, such as '7' for 7. Such a reply would deny
 * everything with no error.
 */
function unmatchable(replied: Iterable<unknown>, keys: readonly unknown[]): string | undefined {
  // A missing key has no type to compare with.
  const typed = keys.filter((key) => key !== null && key !== undefined);
  const types = new Set(typed.map((key) => typeof key));
  for (const key of typed.length > 0 ? replied : []) {
    if (key === null || key === undefined) continue;
    if (!types.has(typeof key)) {
      return `a key of another type: ${typeOf(key)} for ${typeOf(typed[0])}. Convert it`;
    }
    if (typeof key === 'object' && !keys.includes(key)) {
      return 'an object that is not one of the keys. Use strings or numbers as keys';
    }
  }
  return undefined;
}

function readByKey(reply: unknown, keys: readonly unknown[], rule: string): Verdict[] | Verdict {
  const malformed = (what: string): Failed =>
    failed('MALFORMED_ANSWER', `The rule ${rule} replied with ${what}.`);
  const answers: unknown = Array.isArray(reply) ? new Set(reply) : reply;
  if (!isSet(answers) && !isMap(answers)) {
    return malformed(`${typeOf(reply)}. Reply with an array or Set of allowed keys, or a Map`);
  }
  const fault = unmatchable(answers.keys(), keys);
  if (fault !== undefined) return malformed(fault);
  return keys.map((key) => {
    if (!answers.has(key)) return DENIED;
    return isMap(answers) ? readAnswer(answers.get(key), rule) : GRANTED;
  });
}

/** A bulk rule whose subjects are what `subjectOf` makes of each element. If that throws, the element fails. */
export function keyedRule<T, Args, Target>(
  subjectOf: (element: unknown, asker: Evaluation) => unknown,
  bulk: BulkFunction,
): BuiltRule<T, Args, Target> {
  const { description } = bulk;
  return buildRule({
    description,
    open(evaluation, listener) {
      const ask = openBulk(bulk, evaluation, listener);
      return (element, ticket) => {
        let subject: unknown;
        try {
          subject = subjectOf(element, evaluation);
        } catch (error) {
          return threw(description, error);
        }
        return ask(subject, ticket);
      };
    },
  });
}

/**
 * A bulk rule whose batches hold each key once. A key left out of the reply is denied.
 *
 * @example
 * ```ts
 * import { bulkByKey } from 'stream-authz';
 *
 * const canRead = bulkByKey(
 *   (doc: Doc) => doc.id,
 *   (ids, { authentication, signal }) => acl.readable(authentication.name, ids, signal),
 * );
 * ```
 */
export function bulkByKey<T, K, Args = readonly unknown[], Target = unknown>(
  keyOf: (element: T) => K,
  fn: (
    keys: K[],
    context: RuleContext<Args, Target>,
  ) => Eventually<
    readonly NoInfer<K>[] | ReadonlySet<NoInfer<K>> | ReadonlyMap<NoInfer<K>, Answer | Error>
  >,
  options: BulkOptions = {},
): BuiltRule<T, Args, Target> {
  callable('bulkByKey keyOf', keyOf);
  const settings = batchSettings('bulkByKey', fn, options);
  const { description } = settings;
  return keyedRule((element) => keyOf(element as T), {
    ...settings,
    keyOf: (key) => key,
    send: (keys, context) => fn([...keys] as K[], contextFor(settings, context)),
    read: (reply, keys) => readByKey(reply, keys, description),
  });
}
