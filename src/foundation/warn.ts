/** Emits a process warning. It is for a problem that cannot be thrown to any caller. */
export function warn(message: string, cause?: unknown): void {
  const warning = new Error(message, cause === undefined ? undefined : { cause });
  warning.name = 'StreamAuthzWarning';
  process.emitWarning(warning);
}

/**
 * Runs clean-up that calls the program's code. An error becomes a warning, so that other streams
 * still close.
 */
export function attempt(what: string, cleanUp: () => void): void {
  try {
    cleanUp();
  } catch (error) {
    warn(`${what} threw. See this warning's cause.`, error);
  }
}

const said = new WeakMap<object, Set<string>>();

/** Messages may hold names that a program makes up as it runs, so only so many are kept. */
const MOST_MESSAGES = 20;

/** Like `warn`, but says each message only once for `key`, such as a rule or a stream. */
export function warnOnce(key: object, message: string, cause?: unknown): void {
  const messages = said.get(key) ?? new Set();
  if (messages.has(message) || messages.size >= MOST_MESSAGES) return;
  said.set(key, messages.add(message));
  warn(message, cause);
}
