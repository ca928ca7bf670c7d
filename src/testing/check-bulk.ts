import { firstValueFrom, from, map, toArray } from 'rxjs';
import { knownOptions, throwConfigError } from '../foundation/validate.js';
import type { Authentication } from '../identity/authentication.js';
import { postAuthorize } from '../streams/operators/rxjs.js';
import { bulk, type BulkReply } from '../rules/bulk.js';
import type { BuiltRule, RuleContext } from '../rules/rule.js';

const DENIED = Symbol('denied');
const SHUFFLES = 5;

/** The same shuffles on every run, so that a failure can be repeated. */
function shuffles(positions: readonly number[]): number[][] {
  let state = 1;
  const random = (): number => (state = (state * 48271) % 0x7fffffff);
  return Array.from({ length: SHUFFLES }, () =>
    positions
      .map((position) => ({ position, rank: random() }))
      .sort((a, b) => a.rank - b.rank)
      .map(({ position }) => position),
  );
}

/**
 * Rejects unless each element gets the same answer when asked alone, in order, shuffled and
 * repeated. Takes a function for `bulk`, or any bulk rule. The elements must include an allowed and
 * a denied one.
 *
 * @example
 * ```ts
 * import { checkBulkFunction } from 'stream-authz/testing';
 *
 * await checkBulkFunction((docs) => acl.checkAll(docs), [doc, { ...doc, id: 2 }]);
 * ```
 */
export async function checkBulkFunction<T>(
  subject: ((elements: readonly T[], context: RuleContext) => BulkReply) | BuiltRule<T>,
  elements: readonly T[],
  options: { authentication?: Authentication } = {},
): Promise<void> {
  knownOptions('checkBulkFunction', options, ['authentication']);
  const rule = typeof subject === 'function' ? bulk(subject) : subject;
  const ask = (order: readonly number[]): Promise<boolean[]> =>
    firstValueFrom(
      from(order.map((position) => elements[position] as T)).pipe(
        postAuthorize<unknown, symbol>(rule as BuiltRule, { ...options, onDenied: () => DENIED }),
        map((result) => result !== DENIED),
        toArray(),
      ),
    );

  const positions = [...elements.keys()];
  const alone: boolean[] = [];
  for (const position of positions) alone.push(...(await ask([position])));

  const trials: [string, number[]][] = [
    ['in the given order', positions],
    ['in reverse order', positions.toReversed()],
    ['when repeated', positions.flatMap((position) => [position, position])],
    ...shuffles(positions).map((order): [string, number[]] => ['when shuffled', order]),
  ];
  const word = (granted: boolean | undefined): string => (granted ? 'granted' : 'denied');
  for (const [trial, order] of trials) {
    const answers = await ask(order);
    order.forEach((position, index) => {
      if (answers[index] === alone[position]) return;
      throw new Error(
        `Element ${position} is ${word(alone[position])} alone but ${word(answers[index])} ${trial} ` +
          `(batch [${order.join(', ')}]). Answer by the input's position, or use bulkByKey.`,
      );
    });
  }
  if (new Set(alone).size < 2) {
    const fix = 'Include one that is allowed and one that is denied, or a mix-up cannot show.';
    throwConfigError('checkBulkFunction elements', elements, fix);
  }
}
