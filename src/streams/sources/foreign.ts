import type { EventEmitter } from 'node:events';
import { afterMicrotasks } from '../../foundation/clock.js';
import { hasMethods, tagOf } from '../../foundation/type-checks.js';
import { warn } from '../../foundation/warn.js';
import { cleanUpOrWarn } from './clean-up.js';
import { isIx } from './ix-iterable.js';
import {
  cannotRestart,
  type SourceHandler,
  type Iteration,
  type Source,
  type AnyIterator,
} from './source.js';

/**
 * A listener for one of these events means that the program reads an emitter without its iterator.
 */
const DATA_EVENTS = ['data', 'line', 'change', 'message'];

/** A stream that this library did not make. `handler` has what depends on the kind of stream. */
export class ForeignSource implements Source {
  readonly oneShot: boolean;
  /**
   * How many times the stream was passed to `takeSource`. More than once means that it is shared.
   */
  timesTaken = 0;
  private readings = 0;
  private lastIterator: AnyIterator | undefined = undefined;
  private closedEarly = false;
  private listensForErrors = false;
  /** An `error` event for which the program had no listener. The next reading throws it. */
  private unhandledError: { readonly error: unknown } | undefined;
  private readonly inputs: readonly Source[];
  private readonly foreignInputs: readonly ForeignSource[];

  constructor(
    private readonly value: object,
    private readonly handler: SourceHandler,
  ) {
    this.oneShot = handler.oneShot === true;
    this.inputs = handler.inputs ?? [];
    this.foreignInputs = this.inputs.filter((input) => input instanceof ForeignSource);
  }

  get usedUp(): boolean {
    return this.closedEarly || this.inputs.some((input) => input.usedUp);
  }

  get readingStarted(): boolean {
    return (this.oneShot && this.readings > 0) || this.inputs.some((input) => input.readingStarted);
  }

  get needsFreeing(): boolean {
    return this.handler.free !== undefined || this.inputs.some((input) => input.needsFreeing);
  }

  /** Whether it is, or reads from, an iterable that might wrap a generator which we cannot see. */
  private get hasUnknownInput(): boolean {
    return this.handler.inputs
      ? this.foreignInputs.some((input) => input.hasUnknownInput)
      : !this.oneShot;
  }

  /**
   * Whether it combines inputs, as Ix's `concat` does. Ix closes only the one that it is reading.
   */
  private get hasSeveralInputs(): boolean {
    return this.inputs.length > 1 || this.foreignInputs.some((input) => input.hasSeveralInputs);
  }

  protect(delayed: boolean): void {
    this.catchErrors();
    if (delayed) this.handler.buffer?.();
    for (const input of this.inputs) input.protect(delayed);
  }

  open(restart: boolean): Iteration {
    if (restart && this.usedUp) throw cannotRestart();
    const doubtful = restart && this.readings > 0 && this.hasUnknownInput;
    this.countReading();
    const { value, handler } = this;
    const iterable = value as { [Symbol.asyncIterator](signal?: AbortSignal): AnyIterator };
    // An AbortSignal takes about a kilobyte, so make one only for a source that accepts one.
    const takesSignal =
      !handler.iterate && (isIx(value) || iterable[Symbol.asyncIterator].length > 0);
    const controller = takesSignal ? new AbortController() : undefined;
    const steps: AnyIterator =
      handler.iterate?.(restart) ?? iterable[Symbol.asyncIterator](controller?.signal);
    // The iterable returned the same generator as last time, which the pause has closed.
    if (restart && steps === this.lastIterator && tagOf(steps) === 'AsyncGenerator')
      throw cannotRestart();
    this.lastIterator = steps;
    return {
      iterator: steps,
      mayBeUsedUp: doubtful && steps.throw !== undefined,
      close: (waiting) => {
        try {
          return this.close(steps, waiting);
        } finally {
          controller?.abort();
        }
      },
    };
  }

  free(final: boolean): unknown {
    return this.release(final, 0, false);
  }

  private catchErrors(): void {
    if (this.listensForErrors || !hasMethods(this.value, 'on', 'listeners')) return;
    this.listensForErrors = true;
    const emitter = this.value as EventEmitter;
    emitter.on('error', (error: unknown) => {
      if (emitter.listeners('error').length > 1) return;
      this.unhandledError ??= { error };
      if (DATA_EVENTS.some((event) => emitter.listeners(event).length > 0)) {
        warn("A guarded stream failed, and nothing listens for its 'error' event.", error);
      }
    });
  }

  private countReading(): void {
    const { unhandledError } = this;
    this.unhandledError = undefined;
    if (unhandledError) throw unhandledError.error;
    this.readings++;
    for (const input of this.foreignInputs) input.countReading();
  }

  private close(steps: AnyIterator, waiting: boolean): unknown {
    const forceFree = (): unknown => this.release(true, 1, false);
    this.markUsedUp();
    if (!steps.return) return forceFree();
    const returned = steps.return();
    if (this.handler.iterate || steps === this.value || !this.needsFreeing) return returned;

    // A generator runs `return` only after its pending `next`, which on an idle source never
    // settles. So if `return` has not settled by the end of this tick, free the source directly.
    let settled = false;
    if (waiting) {
      afterMicrotasks(() => {
        if (!settled) cleanUpOrWarn(forceFree);
      });
    }
    return Promise.resolve(returned).finally(() => {
      settled = true;
      const isStillOpen = 'closed' in this.value && this.value.closed === false;
      if (isStillOpen || this.hasSeveralInputs) cleanUpOrWarn(forceFree);
    });
  }

  private markUsedUp(): void {
    this.closedEarly ||= this.oneShot && this.handler.free !== undefined;
    for (const input of this.foreignInputs) input.markUsedUp();
  }

  /**
   * Frees the source and its inputs. `ownReadings` is how many of the readings so far (0 or 1) the
   * caller made. Any further reading means that another stream uses the source.
   */
  private release(final: boolean, ownReadings: number, isInputOfShared: boolean): unknown {
    const shared = isInputOfShared || this.timesTaken > 1 || this.readings > ownReadings;
    // A stream that is freed while it opens, such as that of a missing file, may still emit an
    // error.
    this.catchErrors();
    return Promise.all([
      this.handler.free?.({ final, shared }),
      ...this.inputs.map((input) =>
        input instanceof ForeignSource
          ? input.release(final, ownReadings, shared)
          : input.free(final),
      ),
    ]);
  }
}
