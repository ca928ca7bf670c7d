import { DENIED, GRANTED } from '../core/verdict.js';
import { list, throwConfigError } from '../foundation/validate.js';
import { completed, type RuleNode } from '../rules/rule.js';
import type { Tree } from '../rules/conditions/tree.js';
import { Shape, type Field } from '../streams/fields/shape.js';
import { callOf } from '../streams/operators/apply.js';
import { readSettings } from '../streams/operators/options.js';
import { authorizeField } from './authorize-write.js';
import { conditionFor, grantedValues, type ConditionOptions } from './condition.js';

/** The rest of a path inside a `whole` value. No shape lists it, so it must be plain names. */
const PLAIN_NAMES = /^(?:\.[\p{L}\p{M}\p{N}_-]+)+$/u;

/** The indexes of the rules that must grant for a path to be shown. Undefined if it never is. */
function rulesOfPath(fields: readonly Field[], name: string): number[] | undefined {
  const field =
    fields.find(({ path }) => name === path) ??
    fields.find(({ path }) => name.startsWith(`${path}.`));
  // A flag is computed, and a column of its name may be hidden.
  if (!field || field.flags) return undefined;
  const own = [field.rule, field.related?.only?.rule ?? -1].filter((rule) => rule >= 0);
  // Of a nested shape only the named fields are shown, and not the value that holds them.
  if (field.fields) {
    const inner = rulesOfPath(field.fields, name);
    return inner && [...own, ...inner];
  }
  const rest = name.slice(field.path.length);
  return rest === '' || (field.isWhole && PLAIN_NAMES.test(rest)) ? own : undefined;
}

/**
 * Checks the fields that a client filters or sorts by. Rejects with `AccessDeniedError` unless the
 * shape, as `filterFields` takes it, shows each of them to this user on every row.
 *
 * @example
 * ```ts
 * import { authorizeSearch, hasRole } from 'stream-authz';
 *
 * const shape = { name: true, salary: hasRole('HR'), address: { city: true } };
 * await authorizeSearch(shape, ['name', 'address.city']);
 * ```
 */
export async function authorizeSearch(
  shape: object,
  fields: readonly string[] | ReadonlySet<string>,
  options?: ConditionOptions,
): Promise<void> {
  const shown = new Shape('authorizeSearch shape', shape);
  const check = readSettings('authorizeSearch', shown.summary(), options, [
    'authentication',
    'target',
  ]);
  const fix = "Pass an array of strings: ['address.city'].";
  const names = list('authorizeSearch fields', fields, fix);
  if (!names.every((name) => typeof name === 'string'))
    throwConfigError('authorizeSearch fields', fields, fix);
  const call = callOf(check);
  // This asks nothing, and refuses a user who has expired or been revoked.
  await grantedValues(check, call, []);

  /** A rule that needs no row, and that grants if this one grants every row. */
  async function onEveryRow(rule: RuleNode): Promise<RuleNode> {
    if (rule.ignoresSubject) return rule;
    const { tree, widenedBy } = await conditionFor({ ...check, rule }, call);
    const verdict = (tree as Tree).kind === 'all' && widenedBy.length === 0 ? GRANTED : DENIED;
    return completed({ description: rule.description, open: () => () => verdict });
  }

  const asked = new Set<number>();
  for (const name of new Set(names)) {
    const rules = rulesOfPath(shown.fields, name);
    if (!rules) await authorizeField(check, call, [name, undefined]);
    for (const index of rules ?? []) {
      if (asked.has(index)) continue;
      asked.add(index);
      await authorizeField(check, call, [name, await onEveryRow(shown.rules[index] as RuleNode)]);
    }
  }
}
