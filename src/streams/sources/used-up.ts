// Safety net. Warns when `whenDenied: 'pause'` restarts a source that seems to be used up.
// It catches: a source that completes within the same tick and with no element, as a finished
// generator does. It cannot tell that from an empty queue.
// It misses: a source that completes later.
// The sound form is `defer(() => generator())`.
import { afterMicrotasks } from '../../foundation/clock.js';
import { warn } from '../../foundation/warn.js';

/**
 * Watches one restart until the end of this tick. Stop using it once the source gives an element.
 */
export class RestartWatch {
  private subscribeHasReturned = false;
  private tickHasEnded = false;

  constructor() {
    // A completed Subject completes during `subscribe`, and has lost nothing. A used-up generator
    // completes a few microtasks later.
    queueMicrotask(() => (this.subscribeHasReturned = true));
    afterMicrotasks(() => (this.tickHasEnded = true));
  }

  /** Call this when the source completes. */
  completed(): void {
    if (!this.subscribeHasReturned || this.tickHasEnded) return;
    warn(
      'A source completed with no element as soon as whileAuthorized started it again. If it was just ' +
        'empty, nothing is wrong. If it can be read only once, as a generator object can, its ' +
        'elements are lost: pass defer(() => generator()).',
    );
  }
}
