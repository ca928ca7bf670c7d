import type { Ledger } from '../../core/ledger.js';
import { afterMicrotasks, startTimer } from '../../foundation/clock.js';
import { isObject } from '../../foundation/type-checks.js';
import { throwConfigError } from '../../foundation/validate.js';
import { warnOfFailedClose, cleanUpOrWarn } from '../sources/clean-up.js';
import { cannotRestart } from '../sources/restart.js';
import type { Iteration, Source, IteratorStep } from '../sources/source.js';

/** The part of a source that one reading needs. */
export interface Openable extends Pick<Source, 'open' | 'free'> {
  /** Throws if the value that a generator returns must not be passed on. */
  checkReturnValue?(value: unknown): void;
}

/** Who takes a reader's results. */
export interface ReadListener {
  yielded(value: unknown): void;
  returned(value: unknown): void;
  threw(error: unknown): void;
  /** Gets the element of a read that was waiting at `close`. */
  readonly ledger?: Ledger | undefined;
}

/** How long `close` waits for a source's own clean-up, which may hang. */
const CLEAN_UP_MS = 100;

/** Reads one iteration of any async iterable, and can close it even while a read is waiting. */
export class IteratorReader {
  readonly isPulled = true;
  reading = false;
  over = false;
  private iteration: Iteration | undefined;
  private elements = 0;

  constructor(
    private readonly source: Openable,
    private readonly listener: ReadListener,
    private readonly restart = false,
  ) {}

  /** Reads the next element, unless a read is waiting or the reading is over. */
  requestMore(): void {
    if (!this.reading && !this.over) this.read();
  }

  /** Takes one step. The result always comes later, and after `close` only to the `ledger`. */
  read(method: 'next' | 'throw' = 'next', argument?: unknown): void {
    this.reading = true;
    try {
      const iterator = (this.iteration ?? this.start())?.iterator;
      if (!iterator) return;
      let step: Promise<IteratorStep>;
      if (method === 'next') step = iterator.next(argument);
      else if (iterator.throw) step = iterator.throw(argument);
      else {
        void this.close().catch(warnOfFailedClose);
        queueMicrotask(() => {
          this.listener.threw(argument);
        });
        return;
      }
      Promise.resolve(step).then(this.stepped, this.threw);
    } catch (error) {
      queueMicrotask(() => {
        this.threw(error);
      });
    }
  }

  /**
   * Closes the source; if that is `final`, even an unread generator. Settles promptly, with the
   * source's error if that comes in time.
   */
  close(final = true): Promise<void> {
    if (this.over) return Promise.resolve();
    this.over = true;
    const { source, iteration, reading } = this;
    const closed = (async () => {
      await (iteration ? iteration.close(reading) : source.free(final));
    })();
    return settlePromptly(closed, reading);
  }

  private start(): Iteration | undefined {
    const iteration = this.source.open(this.restart, this.listener.ledger);
    // Opening runs user code, which may have ended the stream.
    if (this.over) {
      cleanUpOrWarn(() => iteration.close(false));
      return undefined;
    }
    return (this.iteration = iteration);
  }

  private readonly stepped = (step: IteratorStep): void => {
    if (this.over) {
      if (isObject(step) && !step.done) this.listener.ledger?.discard(step.value);
      return;
    }
    let value: unknown;
    try {
      if (!isObject(step)) throwConfigError("The source's next()", step, 'Give { done, value }.');
      if (step.done && this.elements < (this.iteration?.leastElements ?? 0)) throw cannotRestart();
      this.elements++;
      value = step.value;
      if (step.done) this.source.checkReturnValue?.(value);
      this.over = Boolean(step.done);
    } catch (error) {
      this.threw(error);
      return;
    }
    this.reading = false;
    if (!this.over) this.listener.yielded(value);
    else {
      this.sourceEnded();
      this.listener.returned(value);
    }
  };

  private readonly threw = (error: unknown): void => {
    if (this.over) return;
    this.over = true;
    this.reading = false;
    this.sourceEnded();
    this.listener.threw(error);
  };

  private sourceEnded(): void {
    if (this.iteration?.ended) cleanUpOrWarn(this.iteration.ended);
  }
}

function settlePromptly(closed: Promise<void>, reading: boolean): Promise<void> {
  return new Promise((resolve, reject) => {
    let onError: (error: unknown) => void = reject;
    const giveUp = (): void => {
      onError = warnOfFailedClose;
      resolve();
    };
    // Behind a pending read the source may be idle for ever, so it gets only the microtask queue.
    const cancelTimer = reading ? undefined : startTimer(CLEAN_UP_MS, giveUp);
    if (reading) afterMicrotasks(giveUp);
    closed.finally(cancelTimer).then(resolve, (error: unknown) => {
      onError(error);
    });
  });
}
