import { isObservable, take } from 'rxjs';
import type { Cancel } from '../foundation/clock.js';
import { isThenable } from '../foundation/shapes.js';
import { attempt } from '../foundation/warn.js';
import { failed, threw, type Failed } from './verdict.js';

/**
 * Calls `done` once, with what `read` makes of the reply's value or with a failure: before returning,
 * if the reply is direct or a synchronous Observable. After the returned cancel, it never does.
 */
export function awaitReply<R>(
  reply: unknown,
  rule: string,
  read: (value: unknown, rule: string) => R | Failed,
  done: (result: R | Failed) => void,
): Cancel {
  let open = true;
  let unsubscribe: Cancel | undefined;
  const finish = (interpret: () => R | Failed): void => {
    if (!open) return;
    open = false;
    let result: R | Failed;
    // Reading a reply can run its getters, which are user code too.
    try {
      result = interpret();
    } catch (error) {
      result = threw(rule, error);
    }
    done(result);
  };
  const succeed = (value: unknown): void => {
    finish(() => read(value, rule));
  };
  const fail = (error: unknown): void => {
    finish(() => threw(rule, error));
  };

  try {
    if (isObservable(reply)) {
      const complete = (): void => {
        const message = `The rule ${rule} returned an Observable that ended without an answer.`;
        finish(() => failed('MALFORMED_ANSWER', `${message} Add defaultIfEmpty(false).`));
      };
      const subscription = reply.pipe(take(1)).subscribe({ next: succeed, error: fail, complete });
      unsubscribe = () => {
        subscription.unsubscribe();
      };
    } else if (isThenable(reply)) Promise.resolve(reply).then(succeed, fail);
    else succeed(reply);
  } catch (error) {
    fail(error);
  }
  return () => {
    open = false;
    if (unsubscribe) attempt('Unsubscribing from an answer', unsubscribe);
  };
}
