import type { EventEmitter } from 'node:events';
import { afterMicrotasks } from '../../foundation/clock.js';
import { hasMethods, tagOf } from '../../foundation/type-checks.js';
import { warn } from '../../foundation/warn.js';
import { quietly } from './clean-up.js';
import { isIx } from './ix-iterable.js';
import {
  cannotRestart,
  type Handling,
  type Iteration,
  type Source,
  type AnyIterator,
} from './source.js';

/** The events by which an emitter is read without its iterator. */
const DATA_EVENTS = ['data', 'line', 'change', 'message'];

/** Another library's stream, with what is true of every kind. `handling` has the rest. */
export class ForeignSource implements Source {
  readonly oneShot: boolean;
  /** How often it was handed to this library. */
  takers = 0;
  private readings = 0;
  private lastSteps: AnyIterator | undefined = undefined;
  private cutShort = false;
  private listening = false;
  /** An `error` event that nobody else heard, which the next reading throws. */
  private unheard: { readonly error: unknown } | undefined;
  private readonly parts: readonly Source[];
  private readonly foreignParts: readonly ForeignSource[];

  constructor(
    private readonly value: object,
    private readonly handling: Handling,
  ) {
    this.oneShot = handling.oneShot === true;
    this.parts = handling.parts ?? [];
    this.foreignParts = this.parts.filter((part) => part instanceof ForeignSource);
  }

  get spent(): boolean {
    return this.cutShort || this.parts.some((part) => part.spent);
  }

  get begun(): boolean {
    return (this.oneShot && this.readings > 0) || this.parts.some((part) => part.begun);
  }

  get holding(): boolean {
    return this.handling.free !== undefined || this.parts.some((part) => part.holding);
  }

  /** Whether nothing tells what it reads from. */
  private get opaque(): boolean {
    return this.handling.parts ? this.foreignParts.some((part) => part.opaque) : !this.oneShot;
  }

  /** Whether it has several inputs, of which Ix closes only the one that it is reading. */
  private get branches(): boolean {
    return this.parts.length > 1 || this.foreignParts.some((part) => part.branches);
  }

  protect(delayed: boolean): void {
    this.catchErrors();
    if (delayed) this.handling.buffer?.();
    for (const part of this.parts) part.protect(delayed);
  }

  open(restart: boolean): Iteration {
    if (restart && this.spent) throw cannotRestart();
    const doubtful = restart && this.readings > 0 && this.opaque;
    this.begin();
    const { value, handling } = this;
    const iterable = value as { [Symbol.asyncIterator](signal?: AbortSignal): AnyIterator };
    // A signal weighs a kilobyte, so only a source that takes one gets one.
    const takesSignal =
      !handling.iterate && (isIx(value) || iterable[Symbol.asyncIterator].length > 0);
    const controller = takesSignal ? new AbortController() : undefined;
    const steps = handling.iterate?.(restart) ?? iterable[Symbol.asyncIterator](controller?.signal);
    // It has handed out the very generator that the pause closed.
    if (restart && steps === this.lastSteps && tagOf(steps) === 'AsyncGenerator')
      throw cannotRestart();
    this.lastSteps = steps;
    return {
      steps,
      doubtful: doubtful && steps.throw !== undefined,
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
    if (this.listening || !hasMethods(this.value, 'on', 'listeners')) return;
    this.listening = true;
    const emitter = this.value as EventEmitter;
    emitter.on('error', (error: unknown) => {
      if (emitter.listeners('error').length > 1) return;
      this.unheard ??= { error };
      if (DATA_EVENTS.some((event) => emitter.listeners(event).length > 0)) {
        warn("A guarded stream failed, and nothing listens for its 'error' event.", error);
      }
    });
  }

  private begin(): void {
    const { unheard } = this;
    this.unheard = undefined;
    if (unheard) throw unheard.error;
    this.readings++;
    for (const part of this.foreignParts) part.begin();
  }

  private close(steps: AnyIterator, waiting: boolean): unknown {
    const force = (): unknown => this.release(true, 1, false);
    this.useUp();
    if (!steps.return) return force();
    const returned = steps.return();
    if (this.handling.iterate || steps === this.value || !this.holding) return returned;

    // A generator's `return` waits behind its read, which on an idle source is for ever.
    let settled = false;
    if (waiting) {
      afterMicrotasks(() => {
        if (!settled) quietly(force);
      });
    }
    return Promise.resolve(returned).finally(() => {
      settled = true;
      const open = 'closed' in this.value && this.value.closed === false;
      if (open || this.branches) quietly(force);
    });
  }

  private useUp(): void {
    this.cutShort ||= this.oneShot && this.handling.free !== undefined;
    for (const part of this.foreignParts) part.useUp();
  }

  /** `own` is how many of the readings so far are those of the stream that lets go. */
  private release(final: boolean, own: number, partOfShared: boolean): unknown {
    const shared = partOfShared || this.takers > 1 || this.readings > own;
    // What is freed while it opens may still fail.
    this.catchErrors();
    return Promise.all([
      this.handling.free?.({ final, shared }),
      ...this.parts.map((part) =>
        part instanceof ForeignSource ? part.release(final, own, shared) : part.free(final),
      ),
    ]);
  }
}
