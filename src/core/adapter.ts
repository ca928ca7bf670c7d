/** What joins a guard to its source and its consumer. The owner is in scope for all but the ending. */
export interface Adapter {
  /** Whether the consumer can take an element now. */
  readonly ready: boolean;
  /** Whether it will push nothing more until the guard has let something out. */
  readonly paused: boolean;
  /** Starts the source. After `release` it may be called again. */
  open(): void;
  /** Lets a started source go. */
  release(): void;
  /** Says that the guard has done all that it can for now. */
  settled(): void;
  deliver(value: unknown): void;
  /** If it has this, it takes what `onDenied` returns as it is. Otherwise that is awaited and delivered. */
  takeStandIn?(value: unknown): void;
  end(ending: Ending): void;
}

/** How a source or a stream ended. */
export type Ending =
  { readonly failed: false } | { readonly failed: true; readonly error: unknown };

/** The ending without an error. */
export const COMPLETED: Ending = { failed: false };
