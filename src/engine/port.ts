/** An adapter's side of a guard. The owner is in scope for all but `complete` and `fail`. */
export interface Port {
  /** Whether the source gives elements only when it is read. */
  readonly pulls: boolean;
  /** Whether the consumer can take an element now. */
  readonly wanting: boolean;
  /** Starts the source. After `release` it may be called again. */
  open(): void;
  /** Lets a started source go. */
  release(): void;
  /** Says that `hungry` may have changed. */
  moved(): void;
  deliver(value: unknown): void;
  complete(): void;
  fail(error: unknown): void;
}

/** How the source ended. */
export type Ending =
  { readonly failed: false } | { readonly failed: true; readonly error: unknown };
