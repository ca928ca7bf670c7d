import { checkValue, type ValueCheck, type ValueGuard } from '../adapters/values.js';
import { bareCall } from '../../core/call.js';
import { AccessDeniedError } from '../../foundation/errors.js';
import { currentScope, inScope } from '../../identity/scope.js';
import { nodeOf, type Rule } from '../../rules/rule.js';
import { callOf } from './apply.js';
import { checkOf, readCheck, type CheckOptions, type TargetOption } from './options.js';

/** The options of `authorize` and `can`. */
export interface QuestionOptions<Target = unknown>
  extends Pick<CheckOptions, 'authentication' | 'timeoutMs' | 'signal'>, TargetOption<Target> {
  /** Needed if the subject is an array, a Set or a Map, which is then judged whole. */
  each?: false;
}

/** The subject may be left out if the rule does not need one. */
export type Question<T, Target> = undefined extends T
  ? [subject?: T, options?: QuestionOptions<Target>]
  : [subject: T, options?: QuestionOptions<Target>];

const plainChecks = {
  authorize: new WeakMap<object, ValueCheck>(),
  can: new WeakMap<object, ValueCheck>(),
};

/** The check with no options, which is the same for every question about a rule. */
function plainCheck(name: 'authorize' | 'can', rule: unknown): ValueCheck {
  const known = name === 'can' ? plainChecks.can : plainChecks.authorize;
  let check = known.get(rule as object);
  if (check) return check;
  check = checkOf(name, nodeOf(`${name} rule`, rule));
  known.set(rule as object, check);
  return check;
}

function ask(
  name: 'authorize' | 'can',
  rule: unknown,
  subject?: unknown,
  options?: QuestionOptions,
): boolean | ValueGuard {
  if (options === undefined) {
    return checkValue(plainCheck(name, rule), bareCall(currentScope()), subject);
  }
  const check = readCheck(name, rule, options, ['authentication', 'target']);
  const call = callOf(check);
  return inScope(call.owner, () => checkValue(check, call, subject));
}

/**
 * Asks once, outside any stream. Rejects with `AccessDeniedError` on a denial.
 *
 * @example
 * ```ts
 * import { authorize, hasRole } from 'stream-authz';
 *
 * await authorize(hasRole('ADMIN'));
 * ```
 */
export async function authorize<T, Target = unknown>(
  rule: Rule<T, readonly unknown[], Target>,
  ...question: Question<T, Target>
): Promise<void> {
  const answer = ask('authorize', rule, ...question);
  if (typeof answer !== 'boolean') await answer.finished();
}

/**
 * Resolves to whether the rule grants. A check that reaches no decision rejects.
 *
 * @example
 * ```ts
 * import { can } from 'stream-authz';
 *
 * if (await can(canRead, doc)) show(doc);
 * ```
 */
export function can<T, Target = unknown>(
  rule: Rule<T, readonly unknown[], Target>,
  ...question: Question<T, Target>
): Promise<boolean> {
  // Not `async`: each further Promise would cost a coalesced question as much as its guard does.
  return new Promise((resolve, reject) => {
    const answer = ask('can', rule, ...question);
    if (typeof answer === 'boolean') {
      resolve(answer);
      return;
    }
    answer.onEnd = () => {
      const { ending } = answer;
      if (!ending?.failed) resolve(answer.result().length > 0);
      else if (ending.error instanceof AccessDeniedError) resolve(false);
      // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as thrown
      else reject(ending.error);
    };
    if (answer.ending) answer.onEnd();
  });
}
