import type { EventEmitter } from 'node:events';
import { afterMicrotasks } from '../../foundation/clock.js';
import { hasMethods } from '../../foundation/type-checks.js';
import { warn } from '../../foundation/warn.js';
import { cleanUpOrWarn } from './clean-up.js';
import { isIx } from './ix-iterable.js';
import { cannotRestart } from './restart.js';
import {
  secondReader,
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
  readonly hasOneReader: boolean;
  readonly needsFreeing: boolean;
  private wasOpened = false;
  /** Whether the iterator of the last reading has yet to finish its `return`. */
  private isReturning = false;
  private listensForErrors = false;
  /** An `error` event for which the program had no listener. The next reading throws it. */
  private unhandledError: { readonly error: unknown } | undefined;

  constructor(
    private readonly value: object,
    private readonly handler: SourceHandler,
  ) {
    this.oneShot = handler.oneShot;
    this.hasOneReader = this.needsFreeing = handler.free !== undefined;
  }

  get readingStarted(): boolean {
    return this.oneShot && this.wasOpened;
  }

  protect(delayed: boolean): void {
    this.catchErrors();
    if (delayed) this.handler.buffer?.();
  }

  open(restart: boolean): Iteration {
    const { value, handler, wasOpened, unhandledError } = this;
    if (wasOpened && this.hasOneReader) throw restart ? cannotRestart() : secondReader();
    this.unhandledError = undefined;
    if (unhandledError) {
      cleanUpOrWarn(() => this.free(true));
      throw unhandledError.error;
    }
    this.wasOpened = true;
    const iterable = value as { [Symbol.asyncIterator](signal?: AbortSignal): AnyIterator };
    // An AbortSignal takes about a kilobyte, so make one only for a source that accepts one.
    const takesSignal =
      !handler.iterate && (isIx(value) || iterable[Symbol.asyncIterator].length > 0);
    const controller = takesSignal ? new AbortController() : undefined;
    const iterator: AnyIterator =
      handler.iterate?.() ?? iterable[Symbol.asyncIterator](controller?.signal);
    // Ix's operators, like any generator, may read from an iterator that was made before. Until the
    // earlier reading has closed that iterator, this one can take one more element from it.
    const mayBeUsedUp = restart && (wasOpened || isIx(value)) && iterator.throw !== undefined;
    return {
      iterator,
      leastElements: mayBeUsedUp ? (this.isReturning ? 2 : 1) : 0,
      ended: handler.close,
      close: (waiting) => {
        try {
          return this.close(iterator, waiting);
        } finally {
          controller?.abort();
        }
      },
    };
  }

  free(final: boolean): unknown {
    // A stream that is freed while it opens, as a missing file's, may still emit an error.
    this.catchErrors();
    // Once it is being read, it is its reader's to close.
    return this.wasOpened ? undefined : this.handler.free?.(final);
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

  private close(iterator: AnyIterator, waiting: boolean): unknown {
    const { close } = this.handler;
    // A generator runs `return` only after its pending `next`, which on an idle source never
    // settles. So do not wait for it beyond this tick.
    if (close && waiting) afterMicrotasks(cleanUpOrWarn.bind(undefined, close));
    this.isReturning = true;
    const returned = (async () => iterator.return?.())().finally(() => (this.isReturning = false));
    return close ? returned.finally(close) : returned;
  }
}
