// Safety net. Fails a stream whose source seems used up when `whenDenied: 'pause'` starts it again,
// as `from(generator())` is. Otherwise the stream would complete, and the rest would be lost.
// It catches: a source that then completes as a closed generator does.
// It misses: a used-up generator that is joined to another source, as by `concat` or `startWith`.
// The sound form is `defer(() => generator())`.
import { afterMicrotasks } from '../../foundation/clock.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { subjectSubscriptions } from '../../identity/subscriptions.js';

/** The error for restarting a source that can be read only once, and would seem empty. */
export function cannotRestart(): ConfigurationError {
  return new ConfigurationError(
    'whileAuthorized whenDenied',
    "'pause' on a source that can be read only once, or that ended when it was started again",
    "Pass defer(() => generator()), which starts afresh each time, or use whenDenied: 'drop'.",
  );
}

/**
 * Watches one restart of an Observable. A completion that a Subject or an event causes is genuine.
 * That of a used-up generator follows from the subscription itself.
 */
export class RestartWatch {
  private readonly subjectsBefore = subjectSubscriptions();
  /** Whether the source has subscribed to a Subject. Undefined until `subscribe` has returned. */
  private readsSubject: boolean | undefined = undefined;
  private hasElement = false;
  private inMicrotasks = false;

  constructor() {
    this.watchMicrotasks();
  }

  /** Whether a completion that comes now is that of a used-up source. */
  get seemsUsedUp(): boolean {
    if (this.readsSubject === undefined)
      return !this.hasElement && subjectSubscriptions() === this.subjectsBefore;
    return this.inMicrotasks && !(this.hasElement && this.readsSubject);
  }

  /** Call this when `subscribe` has returned. */
  subscribed(): void {
    this.readsSubject = subjectSubscriptions() !== this.subjectsBefore;
  }

  /** Call this for each element. Returns whether the source is still in doubt. */
  gotElement(): boolean {
    if (this.hasElement) return false;
    // After a short pause, one element can come before the old subscription closes the generator.
    this.hasElement = true;
    this.watchMicrotasks();
    return true;
  }

  private watchMicrotasks(): void {
    this.inMicrotasks = false;
    queueMicrotask(() => (this.inMicrotasks = true));
    afterMicrotasks(() => (this.inMicrotasks = false));
  }
}
