// Safety net. Warns when a source that `whenDenied: 'pause'` has started again ends at once with no
// element, as a generator does that was used up. It misses one that ends later, and cannot tell it from
// a queue that is empty. The sound form is `defer(() => generator())`.
import { afterMicrotasks } from '../../foundation/clock.js';
import { warn } from '../../foundation/warn.js';

/** Watches one restart of a source, until the end of this tick. Drop it at the first element. */
export class RestartWatch {
  private started = false;
  private over = false;

  constructor() {
    // A Subject that has completed ends within `subscribe`; a used-up generator a few Promises later.
    queueMicrotask(() => (this.started = true));
    afterMicrotasks(() => (this.over = true));
  }

  /** Says that the source has completed. */
  completed(): void {
    if (!this.started || this.over) return;
    warn(
      'A source completed with no element as soon as whileAuthorized started it again. If it was just ' +
        'empty, nothing is wrong. If it can be read only once, as a generator object can, its ' +
        'elements are lost: pass defer(() => generator()).',
    );
  }
}
