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

/** One of our errors as tRPC's own, with a fixed message; any other as it is. */
export function forTrpc<E>(error: E): E | TRPCError {
  // What a resolver throws reaches a middleware already wrapped.
  const wrapped = isError(error) && Reflect.get(error, 'code') === 'INTERNAL_SERVER_ERROR';
  const cause = wrapped ? error.cause : error;
  if (!isOurs(cause)) return error;
  const { status, message } = refusalOf(cause);
  return new TRPCError({ code: CODES[status] ?? 'INTERNAL_SERVER_ERROR', message, cause });
}
