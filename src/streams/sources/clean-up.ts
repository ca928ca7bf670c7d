import { catching, warn } from '../../foundation/warn.js';

/** Reports a failed clean-up that no caller is waiting for. */
export function warnOfFailedClose(error: unknown): void {
  warn("Closing a guarded stream's source failed. See this warning's cause.", error);
}

/**
 * Runs a clean-up that no caller is waiting for. If it throws or rejects, that becomes a warning.
 */
export function cleanUpOrWarn(cleanUp: () => unknown): void {
  catching(cleanUp, warnOfFailedClose);
}
