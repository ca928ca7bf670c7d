import { onAbort } from '../foundation/abort.js';
import type { Cancel } from '../foundation/clock.js';
import { ConfigurationError } from '../foundation/errors.js';
import { callable, count, isRecord, throwConfigError } from '../foundation/validate.js';
import { anonymous } from '../identity/authentication.js';
import { inScope, signalOf } from '../identity/scope.js';
import { readCheck } from '../streams/operators/options.js';
import type { Rule } from '../rules/rule.js';
import { callOf } from '../streams/operators/apply.js';
import { conditionFor, grantedValues, type Condition, type ConditionOptions } from './condition.js';
import {
  Cursors,
  keyToText,
  readSecrets,
  throwInvalidCursor,
  type Key,
  type Secret,
} from './cursor.js';
import { SeenIdClasses } from './stored-id.js';

/** What `readPage` takes. */
interface PageOptions<Row, RowKey extends Key, Target> extends ConditionOptions<Target> {
  size: number;
  /** The `next` of the page before. */
  after?: string | null;
  /** Gives up to `limit` rows that meet the condition and come past `after`, in key order. */
  read: (request: {
    condition: Condition;
    after: NoInfer<RowKey> | undefined;
    limit: number;
  }) => readonly Row[] | PromiseLike<readonly Row[]>;
  /**
   * A row's position in the order that `read` uses. No two rows may have the same key. For a
   * nullable column, sort by `coalesce(column, value)`, and use that in the key.
   */
  keyOf: (row: Row) => RowKey;
  /**
   * Encrypts the cursor. It must be 32 random bytes or more, the same on every node. Of a list, the first
   * encrypts, and any of them decrypts.
   */
  secret: Secret | readonly Secret[];
  /** The maximum number of rows to read for one page. Default 10,000. */
  maxScanned?: number;
  /** Needed if each row is an array, which is then judged whole. */
  each?: false;
}

const OWN_OPTIONS = [
  'authentication',
  'target',
  'size',
  'after',
  'read',
  'keyOf',
  'secret',
  'maxScanned',
];
const MAX_ROWS_PER_READ = 2000;

const seenIdClasses = new SeenIdClasses();

function requireUnseenKey(seen: Set<string>, key: Key): void {
  if (seen.size < seen.add(keyToText(key)).size) return;
  throw new ConfigurationError(
    'readPage read',
    'a key that had been read already',
    'Read only past `after`, in the order of a unique key. A timestamp needs an id beside it. If it ' +
      'is finer than milliseconds, select it as text and use that in the key.',
  );
}

/**
 * Whether a read from one of two neighbouring keys may miss or repeat rows. If a timestamp was cut
 * short, the two begin alike. And in SQL, no comparison with a null is true.
 */
function mayMiss(key: Key | undefined, next: Key): boolean {
  if (!Array.isArray(key) || !Array.isArray(next)) return false;
  if (key.includes(null) || next.includes(null)) return true;
  return keyToText(key.slice(0, 1)) === keyToText(next.slice(0, 1));
}

/** One call of `read`, and the keys of the rows that it gave. */
interface Batch<RowKey> {
  readonly after: RowKey | undefined;
  readonly keys: readonly RowKey[];
}

/** The key at an index of a batch, once it is sure that a read from there gives the batch's next row. */
async function keyToGoOnFrom<RowKey extends Key>(
  { after, keys }: Batch<RowKey>,
  index: number,
  readKeys: (after: RowKey | undefined, limit: number) => Promise<string[]>,
): Promise<RowKey> {
  const [key, next] = [keys[index] as RowKey, keys[index + 1]];
  if (next === undefined || !(mayMiss(keys[index - 1] ?? after, key) || mayMiss(key, next)))
    return key;
  if ((await readKeys(key, 1))[0] === keyToText(next)) return key;
  // Rows may have come or gone meanwhile. If so, the two are neighbours no longer.
  const again = await readKeys(after, keys.length);
  const found = again.indexOf(keyToText(key));
  if (found < 0 || again[found + 1] !== keyToText(next)) return key;
  throw new ConfigurationError(
    'readPage read',
    "rows that do not go on from the last row's key, so that some would be lost or repeated",
    "Keep the column's whole value in the key: select a timestamp as text, and sort a null as a value, with coalesce.",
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
 * follows. It may call `read` for one more row, to check that the key loses none, or to learn the
 * driver's ObjectId class. `timeoutMs` does not cover `read`.
 *
 * @example
 * ```ts
 * import { readPage, toSql } from 'stream-authz/query';
 *
 * const { items, next } = await readPage(canRead, {
 *   size: 50,
 *   secret: cursorSecret,
 *   keyOf: (doc: Doc) => doc.id,
 *   read({ condition, after = 0, limit }) {
 *     const columns = { owner: 'owner' };
 *     const { text, values } = toSql(condition, { dialect: 'postgres', columns, firstParameter: 3 });
 *     const sql = `select * from docs where id > $1 and ${text} order by id limit $2`;
 *     return query(sql, [after, limit, ...values]);
 *   },
 * });
 * ```
 */
export async function readPage<
  Row extends Subject,
  RowKey extends Key,
  Subject = Row,
  Target = unknown,
>(
  rule: Rule<Subject, readonly unknown[], Target>,
  options: PageOptions<Row, RowKey, Target>,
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
  const call = callOf(check);
  const cursors = new Cursors(readSecrets(options.secret), call.owner ?? anonymous);
  const stored = (options.after ?? '') === '' ? undefined : cursors.open(options.after);
  const condition = await conditionFor(check, call);

  const readRows = async (after: RowKey | undefined, limit: number): Promise<Row[]> => {
    const reading = inScope(call.owner, async () => read({ condition, after, limit }));
    const given: unknown = await unlessAborted(reading, [check.signal, signalOf(call.owner)]);
    if (!Array.isArray(given))
      throwConfigError('The result of readPage read', given, 'Return an array of rows.');
    return given.slice(0, limit) as Row[];
  };
  const readKeys = async (after: RowKey | undefined, limit: number): Promise<string[]> =>
    (await readRows(after, limit)).map((row) => keyToText(keyOf(row)));
  const cursorFor = (key: RowKey): string => {
    seenIdClasses.learnFrom(key);
    return cursors.seal(key);
  };

  let after = seenIdClasses.restore(stored) as RowKey | undefined;
  if (stored !== undefined && after === undefined) {
    // The cursor holds an id whose class this process does not know. Any row's key shows it.
    const [row] = await readRows(undefined, 1);
    if (row === undefined) return { items: [], next: undefined };
    const classes = new SeenIdClasses();
    classes.learnFrom(keyOf(row));
    after = (classes.restore(stored) as RowKey | undefined) ?? throwInvalidCursor();
  }

  const items: Row[] = [];
  /** Where the last item of a full page was read. */
  let last: [Batch<RowKey>, number] | undefined;
  const seen = new Set(after === undefined ? [] : [keyToText(after)]);
  // Ask for one row more than the page holds, to learn whether another page follows.
  for (
    let wanted = size + 1;
    scansLeft > 0;
    wanted = Math.min(wanted * 2, Math.max(size + 1, MAX_ROWS_PER_READ))
  ) {
    const limit = Math.min(wanted, Math.max(scansLeft, Array.isArray(after) ? 2 : 1));
    const rows = await readRows(after, limit);
    // Only an empty read means the end: a store may return fewer rows than it was asked for.
    if (rows.length === 0) return { items, next: undefined };
    const batch: Batch<RowKey> = { after, keys: rows.map((row) => keyOf(row)) };
    const granted = (await grantedValues(check, call, rows)) as Row[];
    const room = size - items.length;
    // A key of several parts is checked against the next row, so the last row is left for the next read.
    const [before, end] = [batch.keys.at(-2), batch.keys.at(-1) as RowKey];
    const leavesLast = Array.isArray(before) && (rows.length === limit || mayMiss(before, end));
    const taken = rows.length - (leavesLast ? 1 : 0);
    for (const key of batch.keys) requireUnseenKey(seen, key);
    if (leavesLast) seen.delete(keyToText(end));
    const hasMore = granted.length > room;
    if (leavesLast && !hasMore && granted.at(-1) === rows.at(-1)) granted.pop();
    if (room > 0 && granted.length >= room) last = [batch, rows.indexOf(granted[room - 1] as Row)];
    for (const row of granted.slice(0, room)) items.push(row);
    if (last && hasMore) return { items, next: cursorFor(await keyToGoOnFrom(...last, readKeys)) };
    after = await keyToGoOnFrom(batch, taken - 1, readKeys);
    scansLeft -= taken;
  }
  return { items, next: cursorFor(after as RowKey) };
}
