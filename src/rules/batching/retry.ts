import type { Verdict } from '../../core/verdict.js';
import type { BulkFunction } from './bulk-function.js';

const advisedWaits = new WeakMap<object, number>();

/**
 * Tells `retry` how long to wait at least before it repeats what failed with this error. `Infinity`
 * means never.
 */
export function adviseRetry<E extends object>(error: E, waitMs: number): E {
  advisedWaits.set(error, waitMs);
  return error;
}

/** The wait that was advised for an error, if any was. */
export function advisedWait(error: unknown): number | undefined {
  return advisedWaits.get(error as object);
}

/** The call that follows a failure. */
interface NextAttempt {
  readonly delayMs: number;
  /** Which subjects to ask about again. Undefined means all. */
  readonly positions?: number[];
}

/**
 * Decides whether to call again. Without advice, a call that threw is repeated, and an error in a
 * reply is final. So is a failure whose advised wait is longer than the time that is left.
 */
export function nextAttempt(
  retry: NonNullable<BulkFunction['retry']>,
  attempt: number,
  { reply, threw }: { reply: Verdict[] | Verdict; threw: boolean },
  timeLeftMs: number,
): NextAttempt | undefined {
  if (attempt >= retry.attempts) return undefined;
  // The jitter keeps the streams that one outage has hit from calling again all at once.
  let delayMs = Math.round(retry.delayMs * 2 ** (attempt - 1) * (1 + Math.random() / 2));
  const positions: number[] = [];
  for (const [position, verdict] of [reply].flat().entries()) {
    if (verdict.kind !== 'failed') continue;
    const waitMs = advisedWait(verdict.error.cause) ?? (threw ? 0 : Infinity);
    if (waitMs >= timeLeftMs) continue;
    positions.push(position);
    delayMs = Math.max(delayMs, waitMs);
  }
  if (positions.length === 0) return undefined;
  return Array.isArray(reply) ? { delayMs, positions } : { delayMs };
}
