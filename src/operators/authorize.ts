import { checkValue, type ValueGuard } from '../engine/value-guard.js';
import { bareCall } from '../evaluation/call.js';
import { AccessDeniedError } from '../foundation/errors.js';
import { currentScope, inScope } from '../identity/scope.js';
import { nodeOf, type Rule } from '../rules/rule.js';
import { namedOwner } from './apply.js';
import { checkOf, readCheck, type CheckOptions } from './options.js';

/** The options of `authorize` and `can`. */
export interface QuestionOptions<Target = unknown> extends Pick<
  CheckOptions,
  'authentication' | 'timeoutMs' | 'signal'
> {
  /** Becomes the context's `target`. */
  target?: Target;
}

/** The subject may be left out if the rule does not need one. */
type Question<T, Target> = undefined extends T
  ? [subject?: T, options?: QuestionOptions<Target>]
  : [subject: T, options?: QuestionOptions<Target>];

function ask(
  name: 'authorize' | 'can',
  rule: unknown,
  subject: unknown,
  options: QuestionOptions | undefined,
): boolean | ValueGuard {
  if (options === undefined) {
    const check = checkOf(name, nodeOf(name === 'can' ? 'can rule' : 'authorize rule', rule));
    return checkValue(check, bareCall(currentScope()), subject);
  }
  const check = readCheck(name, rule, options, ['authentication', 'target']);
  const owner = namedOwner(check) ?? currentScope();
  return inScope(owner, () => checkValue(check, bareCall(owner, options.target), subject));
}

/** Whether the value that the guard was given comes through. */
async function isKept(guard: ValueGuard): Promise<boolean> {
  if (!guard.ending) await new Promise<void>((resolve) => (guard.onEnd = resolve));
  return guard.result().length > 0;
}

/** Asks once, outside any stream. Rejects with `AccessDeniedError` on a denial. */
export async function authorize<T, Target = unknown>(
  rule: Rule<T, readonly unknown[], Target>,
  ...question: Question<T, Target>
): Promise<void> {
  const answer = ask('authorize', rule, question[0], question[1]);
  if (typeof answer !== 'boolean') await isKept(answer);
}

/** Resolves to whether the rule grants. A check that reaches no decision rejects. */
export async function can<T, Target = unknown>(
  rule: Rule<T, readonly unknown[], Target>,
  ...question: Question<T, Target>
): Promise<boolean> {
  const answer = ask('can', rule, question[0], question[1]);
  if (typeof answer === 'boolean') return answer;
  try {
    return await isKept(answer);
  } catch (error) {
    if (error instanceof AccessDeniedError) return false;
    throw error;
  }
}
