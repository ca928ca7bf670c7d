import { TRPCError } from '@trpc/server';
import { isError } from '../foundation/built-ins.js';
import {
  AccessDeniedError,
  AuthorizationFailedError,
  ConfigurationError,
} from '../foundation/errors.js';
import { refusalOf } from './refusal.js';

const CODES: Readonly<Record<number, TRPCError['code']>> = {
  400: 'BAD_REQUEST',
  401: 'UNAUTHORIZED',
  403: 'FORBIDDEN',
  503: 'SERVICE_UNAVAILABLE',
  504: 'GATEWAY_TIMEOUT',
};

function isOurs(error: unknown): boolean {
  const types = [AccessDeniedError, AuthorizationFailedError, ConfigurationError];
  return (
    types.some((type) => error instanceof type) ||
    (isError(error) && error.name === 'InvalidCursorError')
  );
}

/** What a resolver or a parser threw: tRPC wraps it before a middleware sees it. */
function unwrapped(error: unknown): unknown {
  if (!isError(error)) return error;
  const { code, cause } = error as Error & { code?: unknown };
  // For an input parser it copies the message. A BAD_REQUEST with another message is the program's own.
  const isOfParser = code === 'BAD_REQUEST' && isError(cause) && cause.message === error.message;
  return isOfParser || code === 'INTERNAL_SERVER_ERROR' ? cause : error;
}

/** One of our errors as tRPC's own, with a fixed message; any other as it is. */
export function forTrpc<E>(error: E): E | TRPCError {
  const cause = unwrapped(error);
  if (!isOurs(cause)) return error;
  const { status, message } = refusalOf(cause);
  return new TRPCError({ code: CODES[status] ?? 'INTERNAL_SERVER_ERROR', message, cause });
}
