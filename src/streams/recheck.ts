import type { Observable, Subscription } from 'rxjs';
import { failed, type Failed } from '../core/verdict.js';

/**
 * Listens to a `recheck` stream. Do so before the first question, so that no change slips in between:
 * that question covers what the stream replays, which is not signalled.
 */
export function onRecheck(
  recheck: Observable<unknown> | undefined,
  signal: () => void,
  fail: (failure: Failed) => void,
): Subscription | undefined {
  let listening = false;
  const subscription = recheck?.subscribe({
    next() {
      if (listening) signal();
    },
    error(cause: unknown) {
      const message = 'The recheck stream failed, so a revocation could go unseen.';
      fail(failed('RECHECK_FAILED', `${message} See this error's cause.`, { cause }));
    },
  });
  listening = true;
  return subscription;
}
