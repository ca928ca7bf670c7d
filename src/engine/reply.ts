import { isObservable, take } from 'rxjs';
import type { Cancel } from '../foundation/clock.js';
import { isThenable } from '../foundation/shapes.js';
import { attempt } from '../foundation/warn.js';
import { failed, threw, type Failed } from '../rules/verdict.js';

/**
 * Calls one of the two callbacks once, as soon as `reply` has a value: before returning, if it is
 * direct or a synchronous Observable. After the returned cancel, it calls neither.
 */
export function awaitReply(
  reply: unknown,
  rule: string,
  onValue: (value: unknown) => void,
  onFailure: (failure: Failed) => void,
): Cancel {
  let open = true;
  let unsubscribe: Cancel | undefined;
  const once =
    <T>(callback: (result: T) => void) =>
    (result: T): void => {
      if (!open) return;
      open = false;
      callback(result);
    };
  const succeed = once(onValue);
  const fail = once((error: unknown) => {
    onFailure(threw(rule, error));
  });

  try {
    if (isObservable(reply)) {
      const complete = once(() => {
        const message = `The rule ${rule} returned an Observable that ended without an answer.`;
        onFailure(failed('MALFORMED_ANSWER', `${message} Add defaultIfEmpty(false).`));
      }) as () => void;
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
