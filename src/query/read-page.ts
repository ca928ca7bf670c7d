import { types } from 'node:util';
import { onAbort } from '../foundation/abort.js';
import type { Cancel } from '../foundation/clock.js';
import { ConfigurationError } from '../foundation/errors.js';
import { callable, count, isRecord, throwConfigError } from '../foundation/validate.js';
import { anonymous } from '../identity/authentication.js';
import { inScope, signalOf } from '../identity/scope.js';
import { readCheck } from '../streams/operators/options.js';
import type { Rule } from '../rules/rule.js';
import {
  callOf,
  conditionFor,
  grantedValues,
  type Condition,
  type ConditionOptions,
} from './condition.js';
import { Cursors, keyToText, type Key } from './cursor.js';

/** What `readPage` takes. */
interface PageOptions<Row, RowKey extends Key> extends ConditionOptions {
  size: number;
  /** The `next` of the page before. */
  after?: string | null;
  /**
   * Gives up to `limit` rows that meet the condition, in key order, from the first key past
   * `after`.
   */
  read: (request: {
    condition: Condition;
    after: NoInfer<RowKey> | undefined;
    limit: number;
  }) => readonly Row[] | PromiseLike<readonly Row[]>;
  /** A row's position in the order that `read` uses. No two rows may have the same key. */
  keyOf: (row: Row) => RowKey;
  /** Encrypts the cursor. Use 32 random bytes or more, the same on every node. */
  secret: string | Uint8Array;
  /** The maximum number of rows to read for one page. Default 10,000. */
  maxScanned?: number;
}

const OWN_OPTIONS = ['authentication', 'size', 'after', 'read', 'keyOf', 'secret', 'maxScanned'];
const MAX_ROWS_PER_READ = 2000;

function requireUnseenKey(seen: Set<string>, key: Key): void {
  if (seen.size < seen.add(keyToText(key)).size) return;
  throw new ConfigurationError(
    'readPage read',
    'a key that had been read already',
    'Read only past `after`, in the order of a unique key. A timestamp needs an id beside it, and no ' +
      'finer than milliseconds.',
  );
}

/** Rejects as soon as one of the signals aborts, since `read` cannot be made to stop. */
async function unlessAborted<T>(
  work: Promise<T>,
  signals: (AbortSignal | undefined)[],
): Promise<T> {
  const stops: Cancel[] = [];
  const aborted = new Promise<void>((resolve) => {
    for (const signal of signals) if (signal) stops.push(onAbort(signal, resolve));
  });
  await Promise.race([work, aborted]).finally(() => {
    for (const stop of stops) stop();
  });
  for (const signal of signals) signal?.throwIfAborted();
  return work;
}

/**
 * Reads until it has a full page of granted rows. `next` is undefined only if no further page
 * follows.
 */
export async function readPage<Row extends Subject, RowKey extends Key, Subject = Row>(
  rule: Rule<Subject>,
  options: PageOptions<Row, RowKey>,
): Promise<{ items: Row[]; next: string | undefined }> {
  if (!isRecord(options))
    throwConfigError('readPage options', options, 'Pass size, read, keyOf and secret.');
  const check = readCheck('readPage', rule, options, OWN_OPTIONS);
  const size = count('readPage size', options.size);
  let scansLeft = count('readPage maxScanned', options.maxScanned ?? 10_000);
  const [read, keyOf] = [
    callable('readPage read', options.read),
    callable('readPage keyOf', options.keyOf),
  ];
  const { secret, after: cursor } = options;
  if (!(typeof secret === 'string' || types.isUint8Array(secret)) || secret.length === 0) {
    throwConfigError(
      'readPage secret',
      secret,
      'Pass 32 random bytes or more, as a string or a Buffer.',
    );
  }
  const call = callOf(check);
  const cursors = new Cursors(secret, call.owner ?? anonymous);
  let after = ((cursor ?? '') === '' ? undefined : cursors.open(cursor)) as RowKey | undefined;
  const condition = await conditionFor(check, call);

  let items: Row[] = [];
  const seen = new Set(after === undefined ? [] : [keyToText(after)]);
  // Ask for one row more than the page holds, to learn whether another page follows.
  for (
    let wanted = size + 1;
    scansLeft > 0;
    wanted = Math.min(wanted * 2, Math.max(size + 1, MAX_ROWS_PER_READ))
  ) {
    const limit = Math.min(wanted, scansLeft);
    const reading = inScope(call.owner, async () => read({ condition, after, limit }));
    const given: unknown = await unlessAborted(reading, [check.signal, signalOf(call.owner)]);
    if (!Array.isArray(given))
      throwConfigError('The result of readPage read', given, 'Return an array of rows.');
    const rows = given.slice(0, limit) as Row[];
    for (const row of rows) requireUnseenKey(seen, (after = keyOf(row)));
    items = items.concat((await grantedValues(check, call, rows)) as Row[]);
    // Only an empty read means the end: a store may return fewer rows than it was asked for.
    if (rows.length === 0) return { items, next: undefined };
    if (items.length > size)
      return { items: items.slice(0, size), next: cursors.seal(keyOf(items[size - 1] as Row)) };
    scansLeft -= rows.length;
  }
  return { items, next: cursors.seal(after as RowKey) };
}
