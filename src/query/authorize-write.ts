// Checks of rows and of single fields, for code that writes.
import type { Call } from '../core/call.js';
import { AccessDeniedError, ConfigurationError } from '../foundation/errors.js';
import { isPlainObject } from '../foundation/type-checks.js';
import { knownOptions, list, throwConfigError } from '../foundation/validate.js';
import { denyAll } from '../rules/built-in.js';
import { isRule, nodeOf, type Rule, type RuleNode } from '../rules/rule.js';
import type { AuthorizeCheck } from '../streams/checks.js';
import { callOf } from '../streams/operators/apply.js';
import type { QuestionOptions } from '../streams/operators/authorize.js';
import { readCheck } from '../streams/operators/options.js';
import { grantedValues } from './condition.js';

/** A row as it is stored, the changes that the client asked for, and the row as it is stored then. */
interface Write<T> {
  readonly before?: T | null | undefined;
  readonly patch?: object | undefined;
  readonly after?: T | null | undefined;
}

/** The options of `authorizeWrite`. */
interface WriteOptions<T, Target> extends QuestionOptions<Target> {
  /** The keys that a patch may have: with `true`, or with a rule that must grant the row too. */
  fields?: Readonly<Record<string, boolean | Rule<T, readonly unknown[], Target>>>;
}

/** A field's name may come from a client, and goes into errors and the audit. */
const MAX_NAME_LENGTH = 100;

/** Asks the rule of one field, or denies if it has none. A denial's default reason is `{ field }`. */
export async function authorizeField(
  check: AuthorizeCheck,
  call: Call,
  [name, rule = nodeOf(check.name, denyAll)]: readonly [string, RuleNode | undefined],
  row?: unknown,
): Promise<void> {
  const field = name.slice(0, MAX_NAME_LENGTH);
  try {
    await grantedValues({ ...check, rule, field }, call, [row]);
  } catch (error) {
    if (!(error instanceof AccessDeniedError) || error.reason !== undefined) throw error;
    const { status, factors, scopes } = error;
    throw new AccessDeniedError({
      status,
      factors,
      scopes,
      rule: rule.description,
      reason: { field },
    });
  }
}

/**
 * Asks about every row of a write, in batches and with no cache. Rejects with `AccessDeniedError`
 * unless all are granted.
 *
 * @example
 * ```ts
 * import { authorizeAll } from 'stream-authz';
 *
 * await authorizeAll(canRead, await client.listAll());
 * ```
 */
export async function authorizeAll<T, Target = unknown>(
  rule: Rule<T, readonly unknown[], NoInfer<Target>>,
  rows: readonly T[] | ReadonlySet<T>,
  options?: QuestionOptions<Target>,
): Promise<void> {
  const check = readCheck('authorizeAll', rule, options, ['authentication', 'target']);
  const all = list(
    'authorizeAll rows',
    rows,
    'Pass an array or a Set. For one row, use authorize.',
  );
  await grantedValues(check, { ...callOf(check), isUncached: true }, all);
}

/** The rule of each key that may be written, or `true`. */
function readWritable(fields: unknown): Map<string, RuleNode | true> {
  const fix = 'Name each key that a patch may have: { fields: { title: true } }.';
  if (!isPlainObject(fields)) throwConfigError('authorizeWrite fields', fields, fix);
  // Keys that share a function share its node, so that it is asked once.
  const nodes = new Map<unknown, RuleNode | true>([[true, true]]);
  const writable = new Map<string, RuleNode | true>();
  for (const [key, given] of Object.entries(fields)) {
    const option = `authorizeWrite fields ${key}`;
    // One entry for `$set` would let a patch write every field.
    if (key.startsWith('$') || key === '__proto__')
      throw new ConfigurationError(
        option,
        'no field',
        'Check the patch, and then write { $set: patch }.',
      );
    if (given === false) continue;
    if (given !== true && !isRule(given))
      throwConfigError(option, given, "Use true or a rule. Give a nested key whole: 'meta.color'.");
    const node = nodes.get(given) ?? nodeOf(option, given);
    nodes.set(given, node);
    writable.set(key, node);
  }
  return writable;
}

/**
 * Checks a write. The rule must grant `before` and `after`, whichever exist. Each key of `patch`
 * must be in `fields`, and its rule judges `before`, or `after` for a new row.
 *
 * @example
 * ```ts
 * import { authorizeWrite, hasRole } from 'stream-authz';
 *
 * const patch = { title: 'Plan' };
 * const fields = { title: true, owner: hasRole('ADMIN') };
 * await authorizeWrite(canRead, { before: doc, patch, after: { ...doc, ...patch } }, { fields });
 * ```
 */
export async function authorizeWrite<T, Row extends T = T, Target = unknown>(
  rule: Rule<T, readonly unknown[], NoInfer<Target>>,
  write: Write<Row>,
  options?: WriteOptions<NoInfer<Row>, Target>,
): Promise<void> {
  const check = readCheck('authorizeWrite', rule, options, ['authentication', 'target', 'fields']);
  knownOptions('authorizeWrite write', write, ['before', 'patch', 'after']);
  const { before, patch, after } = write;
  const rows = [before, after].filter((row) => row !== undefined && row !== null);
  if (rows.length === 0) {
    const fix = 'Give the stored row as before, or a new row as after.';
    throw new ConfigurationError('authorizeWrite', 'neither before nor after', fix);
  }
  if (before === after) {
    const fix = 'A change in place loses the stored row. Copy it first: const before = { ...row }.';
    throw new ConfigurationError('authorizeWrite', 'one object as both before and after', fix);
  }
  // With `fields` and no patch, no field's rule would be asked. Only a delete needs none.
  const needsPatch = patch !== undefined || (options?.fields !== undefined && !!after);
  if (needsPatch && !isPlainObject(patch)) {
    const fix =
      'Give the changed keys as a plain object. For an instance, write ' +
      'Object.fromEntries(Object.entries(dto).filter(([, value]) => value !== undefined)).';
    throwConfigError('authorizeWrite patch', patch, fix);
  }
  const writable = readWritable(patch ? options?.fields : (options?.fields ?? {}));
  // A key whose value is undefined counts too: a spread, `pg` and MongoDB's driver all write it.
  const keys = Reflect.ownKeys(patch ?? {}).map(String);
  const call: Call = { ...callOf(check), isUncached: true };
  await grantedValues(check, call, rows);
  const asked = new Set<unknown>();
  for (const key of keys) {
    const ofKey = writable.get(key);
    if (ofKey !== true && !asked.has(ofKey))
      await authorizeField(check, call, [key, ofKey], rows[0]);
    asked.add(ofKey);
  }
}
