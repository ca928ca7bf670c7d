// Safety net. Notices that a test has taken over the clock, so that timeouts start at once: a test
// can move its clock on before the current tick ends. It misses a fake clock that was installed
// before this package was loaded and does not mark its timers as @sinonjs/fake-timers does. A
// timeout then starts when the tick ends, as it does in real time.
import { asyncScheduler } from 'rxjs';

const realSetInterval = setInterval;
const YEAR_MS = 31_536_000_000;

/** Whether this runs inside `TestScheduler.run`, where RxJS's clock starts at 0 and `Date` does not. */
export function isUnderTestScheduler(): boolean {
  // Two readings of a real clock may differ, but never by years.
  return Date.now() - asyncScheduler.now() > YEAR_MS;
}

/** Whether the clock may be a test's. A wrong yes only costs a timer. */
export function mayBeVirtual(): boolean {
  return (
    setInterval !== realSetInterval || 'clock' in setInterval || asyncScheduler.now() !== Date.now()
  );
}
