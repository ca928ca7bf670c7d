import type { Observable } from 'rxjs';
import { isError, isPromise } from '../foundation/built-ins.js';
import type { DenialReason } from '../foundation/errors.js';
import { isRecord, typeOf } from '../foundation/validate.js';
import { denied, DENIED, failed, GRANTED, threw, type Verdict } from '../core/verdict.js';

const DENIAL = Symbol.for('stream-authz.denial');

/** A denial with a reason, made by `deny`. */
export interface Denial {
  readonly denied: true;
  readonly reason: DenialReason | undefined;
}

/** What a rule says of one subject. */
export type Answer = boolean | Denial;

/** A value given directly, in a Promise, or as an Observable's first value. */
export type Eventually<T> = T | PromiseLike<T> | Observable<T>;

/**
 * Denies, with a reason that reaches `AccessDeniedError.reason` and the audit.
 *
 * @example
 * ```ts
 * import { deny } from 'stream-authz';
 *
 * const isNamed = (doc: Doc) => doc.title !== '' || deny('no title');
 * ```
 */
export function deny(reason?: DenialReason): Denial {
  return Object.freeze({ [DENIAL]: true, denied: true, reason });
}

/** Whether `deny` made the value. */
export function isDenial(value: unknown): value is Denial {
  return isRecord(value) && DENIAL in value;
}

/** Reads one answer. Only `true` grants. */
export function readAnswer(answer: unknown, rule: string): Verdict {
  if (answer === true) return GRANTED;
  if (answer === false) return DENIED;
  if (isDenial(answer)) return denied(answer.reason);
  if (isError(answer)) return threw(rule, answer);
  // Nobody will await a misplaced Promise, and its rejection must not end the process.
  if (isPromise(answer)) answer.catch(() => undefined);
  return failed(
    'MALFORMED_ANSWER',
    `The rule ${rule} answered with ${typeOf(answer)}. Answer true, false or deny(reason). ` +
      'To use one rule inside another, combine them with allOf or anyOf.',
  );
}
