import { startTimer } from '../foundation/clock.js';
import { tagOf } from '../foundation/shapes.js';
import { refuse } from '../foundation/validate.js';
import { warn } from '../foundation/warn.js';
import { closeUnread, iterate, type Abortable, type Step } from './source.js';

/** Who takes a reader's results. */
export interface ReadListener {
  yielded(value: unknown): void;
  returned(value: unknown): void;
  threw(error: unknown): void;
}

/** How long `close` waits for a source's own clean-up, which may hang. */
const CLEAN_UP_MS = 100;

/** Reads one iteration of any async iterable, and can close it even while a read is waiting. */
export class Reader {
  reading = false;
  over = false;
  private controller: AbortController | undefined;
  private iterator: AsyncIterator<unknown, unknown, unknown> | undefined;

  constructor(
    private readonly source: Abortable<unknown>,
    private readonly listener: ReadListener,
  ) {}

  /** Takes one step. The result always comes later, and never after `close`. */
  read(method: 'next' | 'throw' = 'next', argument?: unknown): void {
    this.reading = true;
    try {
      const iterator = (this.iterator ??= this.start());
      let step: Promise<Step>;
      if (method === 'next') step = iterator.next(argument);
      else if (iterator.throw) step = iterator.throw(argument);
      else {
        void this.close().catch(closeFailed);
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

  /** Closes the source. Settles promptly, with the source's error if that comes in time. */
  close(): Promise<void> {
    if (this.over) return Promise.resolve();
    this.over = true;
    const { source, iterator, reading } = this;
    const closed = new Promise((resolve) => {
      resolve(iterator ? iterator.return?.() : closeUnread(source));
    });
    this.controller?.abort();
    return settlePromptly(closed, reading);
  }

  private start(): AsyncIterator<unknown, unknown, unknown> {
    // A signal weighs a kilobyte, so only a source that takes one gets one.
    const { source } = this;
    const takesSignal =
      source[Symbol.asyncIterator].length > 0 || tagOf(source) === 'AsyncIterableX';
    if (takesSignal) this.controller = new AbortController();
    return iterate(source, this.controller?.signal);
  }

  private readonly stepped = (step: Step): void => {
    if (this.over) return;
    let value: unknown;
    try {
      if (typeof step !== 'object' || (step as Step | null) === null)
        refuse("The source's next()", step, 'Give { done, value }.');
      value = step.value;
      this.over = Boolean(step.done);
    } catch (error) {
      this.threw(error);
      return;
    }
    this.reading = false;
    if (this.over) this.listener.returned(value);
    else this.listener.yielded(value);
  };

  private readonly threw = (error: unknown): void => {
    if (this.over) return;
    this.over = true;
    this.reading = false;
    this.listener.threw(error);
  };
}

/** Reports a failed clean-up that no caller is waiting for. */
export function closeFailed(error: unknown): void {
  warn("Closing a guarded stream's source failed. See this warning's cause.", error);
}

function settlePromptly(closed: Promise<unknown>, reading: boolean): Promise<void> {
  return new Promise((resolve, reject) => {
    let onError: (error: unknown) => void = reject;
    const giveUp = (): void => {
      onError = closeFailed;
      resolve();
    };
    // Behind a pending read the source may be idle for ever, so it gets only the microtask queue:
    // a tick requested from a microtask runs when that queue is empty.
    const cancelTimer = reading ? undefined : startTimer(CLEAN_UP_MS, giveUp);
    if (reading) {
      queueMicrotask(() => {
        process.nextTick(giveUp);
      });
    }
    closed.then(
      () => {
        cancelTimer?.();
        resolve();
      },
      (error: unknown) => {
        cancelTimer?.();
        onError(error);
      },
    );
  });
}
