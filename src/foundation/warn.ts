/** Reports a fault that has no caller left to receive it. */
export function warn(message: string, cause?: unknown): void {
  const warning = new Error(message, cause === undefined ? undefined : { cause });
  warning.name = 'StreamAuthzWarning';
  process.emitWarning(warning);
}

/** Runs clean-up that calls user code. A throw there must not keep other streams from closing. */
export function attempt(what: string, cleanUp: () => void): void {
  try {
    cleanUp();
  } catch (error) {
    warn(`${what} threw. See this warning's cause.`, error);
  }
}
