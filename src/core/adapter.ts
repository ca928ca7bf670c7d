/** How a source or a stream ended. */
export type Ending =
  { readonly failed: false } | { readonly failed: true; readonly error: unknown };

/** The ending without an error. */
export const COMPLETED: Ending = { failed: false };

/**
 * Joins a guard to its source and its consumer. There is one for Observables, one for async
 * iterables and one for lists of values. The guard calls each method but `end` with the stream's
 * owner in scope.
 */
export interface Adapter {
  /** Whether the consumer can take an element now. An Observable's subscriber always can. */
  readonly ready: boolean;
  /**
   * Whether it will read nothing more from the source until the guard has
   * delivered or dropped something.
   */
  readonly paused: boolean;
  /** Starts the source. After `closeSource` it may be called again. */
  openSource(): void;
  /** Frees the source. */
  closeSource(): void;
  /** Hands the consumer an element. */
  deliver(element: unknown): void;
  /**
   * Hands the consumer the value of `onDenied` as it is. Without this,
   * that is awaited and delivered.
   */
  deliverFallback?(value: unknown): void;
  /** Tells the consumer that the stream has ended. */
  end(ending: Ending): void;
  /** Says that the guard has done all that it can for now. */
  guardIsIdle(): void;
}
