// An engine's failures, and which of them `retry` repeats. A wait is the least one, in milliseconds.
import { ConfigurationError } from '../../index.js';
import { isRecord } from '../../internals.js';

/** The wait for a request that cannot succeed. */
export const NEVER = Infinity;

/** The error for what Cerbos has found wrong with a resource or a user. */
export function schemaViolation(cause: readonly unknown[]): Error {
  return new Error("The attributes do not fit Cerbos's schema.", { cause });
}

/** Reads a `Retry-After` header, which is a number of seconds or a date. */
function readRetryAfter(header: unknown): number {
  if (typeof header !== 'string') return 0;
  // The oldest of HTTP's three forms of a date names no zone, and means GMT.
  const date = header.endsWith('GMT') ? header : `${header} GMT`;
  const waitMs = Number.isNaN(Number(header))
    ? Date.parse(date) - Date.now()
    : 1000 * Number(header);
  return waitMs > 0 ? waitMs : 0;
}

/** The wait after an HTTP status. Only a timeout, throttling and a server's error may pass. */
export function waitAfterStatus(status: number, retryAfter?: unknown): number {
  const mayPass = status === 408 || status === 429 || (status >= 500 && status !== 501);
  return mayPass ? readRetryAfter(retryAfter) : NEVER;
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
  return readRetryAfter(metadata?.get?.('retry-after')[0]);
}
