import { asyncScheduler } from 'rxjs';

/** Stops a timer, a listener or a call. Safe to call twice. */
export type Cancel = () => void;

// Node fires a longer timer at once.
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Epoch milliseconds; virtual ones under `TestScheduler.run`. */
export function now(): number {
  return asyncScheduler.now();
}

/** Calls `fire` once after any finite delay. In the `background`, it lets the process exit. */
export function startTimer(delayMs: number, fire: () => void, background = false): Cancel {
  let left = delayMs;
  const action = asyncScheduler.schedule(
    function () {
      left -= LONGEST_TIMER_MS;
      if (left <= 0) fire();
      else if (background) unref(this.schedule(undefined, Math.min(left, LONGEST_TIMER_MS)));
      else this.schedule(undefined, Math.min(left, LONGEST_TIMER_MS));
    },
    Math.min(left, LONGEST_TIMER_MS),
  );
  if (background) unref(action);
  return () => {
    action.unsubscribe();
  };
}

function unref(action: object): void {
  (action as { id?: { unref?(): void } }).id?.unref?.();
}

/** Calls `fire` once every Promise that needs no timer or I/O has settled. */
export function afterMicrotasks(fire: () => void): void {
  // A tick that is requested from a microtask runs when their queue is empty.
  queueMicrotask(() => {
    process.nextTick(fire);
  });
}
