// An engine's failures, and which of them `retry` repeats. A wait is the least one, in milliseconds.
import { ConfigurationError } from '../../index.js';
import { isRecord, retryAfterMs } from '../../internals.js';

/** The wait for a request that cannot succeed. */
export const NEVER = Infinity;

/** The error for what Cerbos has found wrong with a resource or a user. */
export function schemaViolation(cause: readonly unknown[]): Error {
  return new Error("The attributes do not fit Cerbos's schema.", { cause });
}

/** The wait after an HTTP status. Only a timeout, throttling and a server's error may pass. */
export function waitAfterStatus(status: number, retryAfter?: unknown): number {
  const mayPass = status === 408 || status === 429 || (status >= 500 && status !== 501);
  return mayPass ? retryAfterMs(retryAfter) : NEVER;
}

/**
 * gRPC's codes for an invalid argument, not found, already exists, permission denied, a failed
 * precondition, out of range, unimplemented, data loss, and unauthenticated.
 */
const FINAL_CODES: unknown[] = [3, 5, 6, 7, 9, 11, 12, 15, 16];

/** Two fixed limits that share the code "resource exhausted" with throttling. */
const FIXED_LIMITS = /larger than max|max(?:imum)? depth/;

/** The wait after a gRPC error or status. */
export function waitAfterGrpc(error: unknown): number {
  if (error instanceof ConfigurationError) return NEVER;
  if (!isRecord(error)) return 0;
  const { code, message, metadata } = error as {
    code?: unknown;
    message?: string;
    metadata?: { get?(name: string): unknown[] };
  };
  if (FINAL_CODES.includes(code) || (code === 8 && FIXED_LIMITS.test(message ?? ''))) return NEVER;
  return retryAfterMs(metadata?.get?.('retry-after')[0]);
}
