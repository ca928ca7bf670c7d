import type { Call } from '../../core/call.js';
import {
  AccessDeniedError,
  AuthorizationFailedError,
  type DenialReason,
} from '../../foundation/errors.js';
import { inScope } from '../../identity/scope.js';
import type { Rule, Trace } from '../../rules/rule.js';
import { tracing } from '../../rules/tracing.js';
import { checkValue } from '../adapters/values.js';
import { callOf } from './apply.js';
import type { Question } from './authorize.js';
import { readCheck } from './options.js';

/** What a rule answered, and what each of its parts did. `String(...)` draws it as a tree. */
export interface Explanation {
  /** The rule's description. */
  readonly rule: string;
  /** `'skipped'` is for a part that was not asked. */
  readonly outcome: 'granted' | 'denied' | 'failed' | 'skipped';
  /** What `deny` was given, a failure's message, or the fields of a `where` that did not match. */
  readonly reason?: DenialReason;
  readonly parts: readonly Explanation[];
  toString(): string;
}

function textOf(reason: DenialReason): string {
  try {
    return typeof reason === 'string' ? reason : JSON.stringify(reason);
  } catch {
    return 'an object';
  }
}

function linesOf({ rule, outcome, reason, parts }: Explanation): string[] {
  // A combinator's reason is that of one of its parts, which shows it.
  const isOwn = reason !== undefined && !parts.some((part) => part.reason === reason);
  const line = `${outcome}: ${rule}${isOwn ? ` (${textOf(reason)})` : ''}`;
  const below = parts.flatMap((part, index) => {
    const [first, rest] = index < parts.length - 1 ? ['├─ ', '│  '] : ['└─ ', '   '];
    return linesOf(part).map((text, row) => (row === 0 ? first : rest) + text);
  });
  // A name or a reason must not be able to draw a line of its own.
  return [line.replace(/[\p{Cc}\p{Zl}\p{Zp}]+/gu, ' '), ...below];
}

function explanationOf({ rule, outcome, reason, parts }: Trace): Explanation {
  const explanation = {
    rule,
    outcome,
    ...(reason !== undefined && { reason }),
    parts: parts.map(explanationOf),
  };
  return Object.defineProperty(explanation, 'toString', {
    value: () => linesOf(explanation).join('\n'),
  });
}

/**
 * Asks as `can` does, and tells what each part of the rule answered. It holds no value of the
 * subject, and publishes no audit event, though a secured function that the rule calls does.
 *
 * @example
 * ```ts
 * import { explain } from 'stream-authz';
 *
 * console.log(String(await explain(canRead, doc, { authentication: alice })));
 * ```
 */
export async function explain<T, Target = unknown>(
  rule: Rule<T, readonly unknown[], Target>,
  ...[subject, options]: Question<T, Target>
): Promise<Explanation> {
  const check = readCheck('explain', rule, options, ['authentication', 'target']);

  const parts: Trace[] = [];
  const traced = { ...check, rule: tracing(check.rule, { parts }) };
  const call: Call = { ...callOf(check), isUnaudited: true };
  const whole = parts[0] as Trace;
  try {
    const answer = inScope(call.owner, () => checkValue(traced, call, subject));
    if (typeof answer !== 'boolean') await answer.finished();
  } catch (error) {
    // The user's expiry or revocation overrides whatever the rule has said.
    if (error instanceof AccessDeniedError)
      Object.assign(whole, { outcome: 'denied', reason: error.reason });
    else if (error instanceof AuthorizationFailedError)
      Object.assign(whole, { outcome: 'failed', reason: error.message });
    else throw error;
  }
  return explanationOf(whole);
}
