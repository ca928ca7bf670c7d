import { AsyncResource } from 'node:async_hooks';
import { ambient, inAmbient } from '../foundation/ambient.js';
import { currentScope } from './scope.js';
import { currentConnection } from './shares.js';

function newResource(): AsyncResource {
  return new AsyncResource('stream-authz', { requireManualDestroy: true });
}

/** The async context in which it was made, to come back to from anybody else's code. */
export class SavedContext {
  readonly scope = currentScope();
  private readonly connection = currentConnection();
  /** Holds the value of every `AsyncLocalStorage`, the program's own included. */
  private readonly original: AsyncResource | undefined;
  /**
   * The program's code runs in a copy, which serves one call at a time. On Node 20, `run` of an
   * `AsyncLocalStorage` writes to the resource in use, so a nested call would see that value.
   */
  private idleCopy: AsyncResource | undefined = undefined;

  /** Without `withProgramsValues`, it restores only what this package keeps: the user, for one. */
  constructor(withProgramsValues = true) {
    this.original = withProgramsValues ? newResource() : undefined;
  }

  /** Whether the running code has this context's user, and is part of the same share's source. */
  get isCurrent(): boolean {
    const { scope, connection } = ambient();
    return scope === this.scope && connection === this.connection;
  }

  /** Calls `fn` in this context, with `self` as its `this`. */
  run<Self, A, R>(fn: (this: Self, argument: A) => R, self: Self, argument: A): R {
    const { original, scope, connection } = this;
    if (original) {
      const copy = this.idleCopy ?? original.runInAsyncScope(newResource);
      this.idleCopy = undefined;
      try {
        return copy.runInAsyncScope(fn, self, argument);
      } finally {
        this.idleCopy = copy;
      }
    }
    if (this.isCurrent) return fn.call(self, argument);
    return inAmbient({ ...ambient(), scope, connection }, () => fn.call(self, argument));
  }
}
