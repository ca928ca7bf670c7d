import { asyncScheduler } from 'rxjs';
import { mayBeVirtual } from './virtual-clock.js';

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
  if (delayMs > LONGEST_TIMER_MS) return startTimerAt(now() + delayMs, fire, background);
  const action = asyncScheduler.schedule(fire, delayMs);
  if (background) (action as { id?: { unref?(): void } }).id?.unref?.();
  return () => {
    action.unsubscribe();
  };
}

/** Calls `fire` from a timer, once the clock has reached `time`. */
export function startTimerAt(time: number, fire: () => void, background = false): Cancel {
  const onTimer = (): void => {
    // A timer can fire a moment before the wall clock gets there, and a long wait takes several.
    if (now() < time) cancel = arm();
    else fire();
  };
  const arm = (): Cancel =>
    startTimer(Math.min(Math.max(0, time - now()), LONGEST_TIMER_MS), onTimer, background);
  let cancel = arm();
  return () => {
    cancel();
  };
}

/** Calls `fire` once every Promise that needs no timer or I/O has settled. */
export function afterMicrotasks(fire: () => void): void {
  // A tick that is requested from a microtask runs when their queue is empty.
  queueMicrotask(() => {
    process.nextTick(fire);
  });
}

/** Calls `fire` when the work that is under way, and the Promises that follow from it, are done. */
export function atEndOfTick(fire: () => void): Cancel {
  // `TestScheduler.run` is over before any Promise runs.
  const cancelTimer = mayBeVirtual()
    ? startTimer(0, () => {
        once();
      })
    : undefined;
  let waiting = true;
  const cancel = (): void => {
    waiting = false;
    cancelTimer?.();
  };
  const once = (): void => {
    if (!waiting) return;
    cancel();
    fire();
  };
  afterMicrotasks(once);
  return cancel;
}
