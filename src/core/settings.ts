/** The limits on one stream's questions. */
export interface Limits {
  /** The longest wait for one answer. */
  readonly timeoutMs: number;
  /**
   * How many calls to a rule's function may be awaited at once. A bulk rule has a limit of its own.
   */
  readonly concurrency: number;
}

/** What the core needs to know of a check, such as one `postFilter`. */
export interface CheckSettings extends Limits {
  /** The name that errors and audit events give it, such as `postFilter`. */
  readonly name: string;
  readonly rule: { readonly description: string } | undefined;
  /** The path of the field that it is about, for a rule in `filterFields`. */
  readonly field?: string;
  /** How many elements may wait. */
  readonly maxPending: number;
  /** Ends the stream when it aborts. */
  readonly signal: AbortSignal | undefined;
  /** Gets each element that was read, but that the stream's end kept from an outcome. */
  readonly onDiscard?: ((element: unknown) => unknown) | undefined;
}
