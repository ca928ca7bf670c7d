import { asyncScheduler } from 'rxjs';

/** Stops a timer, a listener or a call. Safe to call twice. */
export type Cancel = () => void;

// Node fires a longer timer at once.
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Epoch milliseconds; virtual ones under `TestScheduler.run`. */
export function now(): number {
  return asyncScheduler.now();
}

/** Calls `fire` once after any finite delay. */
export function startTimer(delayMs: number, fire: () => void): Cancel {
  let left = delayMs;
  const action = asyncScheduler.schedule(
    function () {
      left -= LONGEST_TIMER_MS;
      if (left > 0) this.schedule(undefined, Math.min(left, LONGEST_TIMER_MS));
      else fire();
    },
    Math.min(left, LONGEST_TIMER_MS),
  );
  return () => {
    action.unsubscribe();
  };
}
