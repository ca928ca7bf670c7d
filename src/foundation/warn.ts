import { isThenable } from './type-checks.js';

/** Emits a process warning. It is for a problem that cannot be thrown to any caller. */
export function warn(message: string, cause?: unknown): void {
  // Node takes only an Error of its own realm, which a clone is. Under Jest, `new Error` is not.
  const warning = structuredClone(new Error(message));
  if (cause !== undefined)
    Object.defineProperty(warning, 'cause', { value: cause, writable: true, configurable: true });
  warning.name = 'StreamAuthzWarning';
  process.emitWarning(warning);
}

/** Calls the program's code without waiting for it. Its error or its rejection goes to `failed`. */
export function catching(run: () => unknown, failed: (error: unknown) => void): void {
  try {
    const result = run();
    if (isThenable(result)) result.then(undefined, failed);
  } catch (error) {
    failed(error);
  }
}

/**
 * Runs the program's callback or clean-up. An error or a rejection becomes a warning, so that other
 * streams go on.
 */
export function attempt(what: string, run: () => unknown): void {
  catching(run, (error) => {
    warn(`${what} threw. See this warning's cause.`, error);
  });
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
