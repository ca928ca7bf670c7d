import { GUARDED } from '../../foundation/type-checks.js';
import { cannotRestart } from '../sources/restart.js';
import { secondReader, type IteratorStep, type Source } from '../sources/source.js';
import type { PullAdapter } from './pull.js';

/**
 * The iterator that the program gets for one guarded reading. It has a generator's methods, and
 * keeps the adapter and the source in `#private` fields, so that nothing can read around the guard.
 */
export class GuardedIterator {
  declare [Symbol.asyncIterator]: () => this;
  readonly #adapter: PullAdapter;
  readonly #source: Source;
  /** Whether another guard reads it. */
  #isTaken = false;

  static {
    // Inherit `Symbol.asyncIterator` and, where the runtime has it, `Symbol.asyncDispose`.
    const generatorPrototype: unknown = Object.getPrototypeOf(async function* () {}.prototype);
    Object.setPrototypeOf(this.prototype, Object.getPrototypeOf(generatorPrototype) as object);
  }

  constructor(adapter: PullAdapter, source: Source) {
    this.#adapter = adapter;
    this.#source = source;
  }

  get [Symbol.toStringTag](): string {
    return 'AsyncGenerator';
  }

  /** This one reading as a `Source`, for when the program passes the iterator to another guard. */
  get [GUARDED](): Source {
    const [adapter, source] = [this.#adapter, this.#source];
    const close = (): unknown => this.return();
    return {
      oneShot: true,
      hasOneReader: true,
      get readingStarted() {
        return adapter.started;
      },
      needsFreeing: adapter.started || source.needsFreeing,
      protect: source.protect.bind(source),
      open: (restart, ledger) => {
        if (this.#isTaken) throw restart ? cannotRestart() : secondReader();
        this.#isTaken = true;
        adapter.discardTo(ledger);
        return { iterator: this, close };
      },
      free: (final) => !this.#isTaken && (final || adapter.started ? close() : source.free(false)),
    };
  }

  next(argument?: unknown): Promise<IteratorStep> {
    return this.#adapter.request(argument === undefined ? undefined : { method: 'next', argument });
  }

  throw(argument: unknown): Promise<IteratorStep> {
    return this.#adapter.request({ method: 'throw', argument });
  }

  return(value?: unknown): Promise<IteratorStep> {
    return this.#adapter.return(value);
  }
}
