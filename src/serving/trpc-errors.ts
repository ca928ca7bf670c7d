import { TRPCError } from '@trpc/server';
import { isError } from '../foundation/built-ins.js';
import { refusalOf } from './client-error.js';

const CODES: Readonly<Record<number, TRPCError['code']>> = {
  400: 'BAD_REQUEST',
  401: 'UNAUTHORIZED',
  403: 'FORBIDDEN',
  503: 'SERVICE_UNAVAILABLE',
  504: 'GATEWAY_TIMEOUT',
};

/**
 * The error that a resolver or an input parser threw. tRPC wraps it before a middleware sees it.
 */
function unwrapped(error: unknown): unknown {
  if (!isError(error)) return error;
  const { code, cause } = error as Error & { code?: unknown };
  // tRPC copies a parser's message to its wrapper. A BAD_REQUEST with another message was thrown by
  // the program, and stays as it is.
  const isOfParser = code === 'BAD_REQUEST' && isError(cause) && cause.message === error.message;
  return isOfParser || code === 'INTERNAL_SERVER_ERROR' ? cause : error;
}

/** Turns an error of this library, and no other, into a `TRPCError` with a fixed message. */
export function forTrpc<E>(error: E): E | TRPCError {
  const cause = unwrapped(error);
  const refusal = refusalOf(cause);
  if (!refusal) return error;
  const { status, message } = refusal.body;
  return new TRPCError({ code: CODES[status] ?? 'INTERNAL_SERVER_ERROR', message, cause });
}
