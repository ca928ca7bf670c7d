import { isObservable, take } from 'rxjs';
import { startTimer, type Cancel } from '../foundation/clock.js';
import { ConfigurationError } from '../foundation/errors.js';
import { isThenable } from '../foundation/type-checks.js';
import { isUnderTestScheduler } from '../foundation/virtual-clock.js';
import { attempt } from '../foundation/warn.js';
import { failed, threw, type Verdict } from './verdict.js';

const DAY_MS = 86_400_000;

/**
 * Fails a `TestScheduler.run` in which a rule answered with a Promise. The run is over before any
 * Promise settles, so its diagram would show a grant as a denial, and might pass. The error comes
 * from a late timer, so that the other streams of the test end first.
 */
function failTestScheduler(rule: string): void {
  startTimer(DAY_MS, () => {
    const fix = 'TestScheduler cannot wait for one, so use marbleTest.';
    throw new ConfigurationError(`The rule ${rule}`, 'a Promise as its answer', fix);
  });
}

/**
 * Waits for what a rule's function returned: a value, a Promise, or an Observable's first value.
 * Calls `done` once, with what `read` makes of that value, or with the verdict for whatever throws.
 * For a plain value that happens before this returns. After the returned function is called, `done`
 * is not.
 */
export function awaitReply<R>(
  reply: unknown,
  rule: string,
  read: (value: unknown, rule: string) => R | Verdict,
  done: (result: R | Verdict) => void,
): Cancel {
  // Unset at the end. Otherwise a Promise that never settles would keep the
  // stream's elements in memory.
  let open: { read: typeof read; done: typeof done } | undefined = { read, done };
  let unsubscribe: Cancel | undefined;
  let isPromised = false;
  const finish = (interpret: (reader: typeof read) => R | Verdict): void => {
    const waiting = open;
    if (!waiting) return;
    open = undefined;
    let result: R | Verdict;
    // Reading a reply can run its getters, which may throw.
    try {
      result = interpret(waiting.read);
    } catch (error) {
      result = threw(rule, error);
    }
    waiting.done(result);
  };
  const succeed = (value: unknown): void => {
    finish((reader) => reader(value, rule));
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
    } else if (isThenable(reply)) {
      isPromised = true;
      Promise.resolve(reply).then(succeed, fail);
    } else succeed(reply);
  } catch (error) {
    fail(error);
  }
  return () => {
    if (open && isPromised && isUnderTestScheduler()) failTestScheduler(rule);
    open = undefined;
    if (unsubscribe) attempt('Unsubscribing from an answer', unsubscribe);
  };
}
