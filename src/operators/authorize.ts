import { firstValueFrom, map, of, type Observable } from 'rxjs';
import { guardObservable } from '../adapters/push.js';
import { bareCall } from '../engine/call.js';
import { AccessDeniedError } from '../foundation/errors.js';
import type { Rule } from '../rules/rule.js';
import { readStage, type CheckOptions } from './options.js';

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
  [subject, options]: [unknown?, QuestionOptions?],
): Observable<true> {
  const stage = readStage(name, rule, options, ['authentication', 'target']);
  return guardObservable(of(subject), stage, (started) =>
    bareCall(stage.authentication ?? started, options?.target),
  ).pipe(map(() => true));
}

/** Asks once, outside any stream. Rejects with `AccessDeniedError` on a denial. */
export async function authorize<T, Target = unknown>(
  rule: Rule<T, readonly unknown[], Target>,
  ...question: Question<T, Target>
): Promise<void> {
  await firstValueFrom(ask('authorize', rule, question));
}

/** Resolves to whether the rule grants. A check that reaches no decision rejects. */
export async function can<T, Target = unknown>(
  rule: Rule<T, readonly unknown[], Target>,
  ...question: Question<T, Target>
): Promise<boolean> {
  try {
    return await firstValueFrom(ask('can', rule, question), { defaultValue: false });
  } catch (error) {
    if (error instanceof AccessDeniedError) return false;
    throw error;
  }
}
