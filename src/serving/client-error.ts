// The one mapping from an error to what a client is told. Every transport uses it.
import { isError } from '../foundation/built-ins.js';
import {
  AccessDeniedError,
  AuthorizationFailedError,
  ConfigurationError,
  INVALID_CURSOR,
} from '../foundation/errors.js';
import { isRecord } from '../foundation/validate.js';
import { attempt, warn } from '../foundation/warn.js';
import { stepUpOf } from '../identity/missing-factors.js';

/** All that a client is told of an error. */
export interface ClientError {
  readonly status: number;
  /** A fixed text. */
  readonly message: string;
  /** The OAuth error code, where another token could help. */
  readonly error?: 'invalid_token' | 'insufficient_scope' | 'insufficient_user_authentication';
  /** What a step-up must prove. */
  readonly factors?: readonly string[];
  /** The scopes that a new token needs. */
  readonly scopes?: readonly string[];
}

/** The answer to an error of this library, for any transport. */
export interface Refusal {
  readonly body: ClientError;
  /** Holds `www-authenticate` for a 401 and for a missing scope. */
  readonly headers: Record<string, string>;
  /** The status code for gRPC and Connect. */
  readonly grpcCode: number;
  /** A GraphQL error's `extensions.code`. */
  readonly graphqlCode: string;
}

/** How errors are answered. */
export interface RefusalOptions {
  /** Gets each error whose status is 5xx, since the client does not. Default: a process warning. */
  onFailure?: (error: unknown) => unknown;
  /** Gives the `WWW-Authenticate` header of a 401 or a missing scope, in place of `standard`. */
  challenge?: (denial: AccessDeniedError, standard: string) => string | undefined;
}

function clientErrorOfDenial(denial: AccessDeniedError): ClientError {
  const { status, lapsed, factors, scopes } = denial;
  const { message } = new AccessDeniedError({ status });
  if (status === 401) return { status, message, ...(lapsed && { error: 'invalid_token' }) };
  if (!factors) return { status, message, ...(scopes && { error: 'insufficient_scope', scopes }) };
  return {
    status: 401,
    message: 'Access denied: prove who you are and try again',
    error: 'insufficient_user_authentication',
    factors,
    ...(scopes && { scopes }),
  };
}

const isBadCursor = (error: unknown): boolean =>
  isError(error) && error.name === 'InvalidCursorError';

/** The error's own message is never sent, since it may name a rule, an element or a backend. */
function clientErrorOf(error: unknown): ClientError {
  if (error instanceof AccessDeniedError) return clientErrorOfDenial(error);
  if (error instanceof AuthorizationFailedError) {
    const isFull = error.code === 'BACKLOG_FULL';
    return {
      status: error.status,
      message: isFull ? 'Too much is waiting' : 'Authorization could not be decided',
    };
  }
  if (isBadCursor(error)) return { status: 400, message: INVALID_CURSOR };
  // Use an error's status only if it has `expose`, as those of `http-errors` do. Otherwise the
  // status may be one that a backend sent to this server.
  const status = isRecord(error) && error.expose === true ? Number(error.status) : 500;
  return Number.isInteger(status) && status >= 400 && status < 500
    ? { status, message: 'The request was refused' }
    : { status: 500, message: 'Internal error' };
}

/**
 * Whether a factor's or a scope's name can go into a challenge unchanged. With an altered name, the
 * client would get a token that the rule does not accept.
 */
const fitsHeader = (name: string): boolean => /^[!#-[\]-~]+$/.test(name);

/** The challenge of RFC 6750, with the parameters of RFC 9470 for missing factors. */
function headersOf({ status, error, factors = [], scopes = [] }: ClientError): Refusal['headers'] {
  if (!error) return status === 401 ? { 'www-authenticate': 'Bearer' } : {};
  const { alternatives, maxAgeMs } = stepUpOf(factors);
  const parameters = Object.entries({
    error,
    // The issuer picks one of these. If several factors are needed, ask for them one at a time.
    acr_values: alternatives.filter(fitsHeader).join(' ') || factors.find(fitsHeader),
    max_age: maxAgeMs < Infinity && String(Math.floor(maxAgeMs / 1000)),
    scope: scopes.filter(fitsHeader).join(' '),
  }).flatMap(([name, value]) => (value ? `${name}="${value}"` : []));
  return { 'www-authenticate': `Bearer ${parameters.join(', ')}` };
}

const GRPC_CODES: Readonly<Record<number, number>> = { 400: 3, 401: 16, 403: 7, 503: 14, 504: 4 };
const [GRPC_INTERNAL, GRPC_UNAVAILABLE] = [13, 14];
const GRAPHQL_CODES: Readonly<Record<number, string>> = {
  400: 'BAD_REQUEST',
  401: 'UNAUTHENTICATED',
  403: 'FORBIDDEN',
};

/**
 * What to tell a client of an error of this library, on a transport of your own. It is undefined
 * for any other error, which is your framework's to answer.
 *
 * @example
 * ```ts
 * import { refusalOf } from 'stream-authz';
 *
 * const closeCodeOf = (error: unknown) => 4000 + (refusalOf(error)?.body.status ?? 500);
 * ```
 */
export function refusalOf(error: unknown): Refusal | undefined {
  const types = [AccessDeniedError, AuthorizationFailedError, ConfigurationError];
  if (!isBadCursor(error) && !types.some((type) => error instanceof type)) return undefined;
  const body = clientErrorOf(error);
  // A rule throws when its backend is down, and gRPC clients try again only after UNAVAILABLE.
  const isOutage = error instanceof AuthorizationFailedError && error.code === 'RULE_FAILED';
  return {
    body,
    headers: headersOf(body),
    grpcCode: isOutage ? GRPC_UNAVAILABLE : (GRPC_CODES[body.status] ?? GRPC_INTERNAL),
    graphqlCode: GRAPHQL_CODES[body.status] ?? 'INTERNAL_SERVER_ERROR',
  };
}

/** What a client is told of any error. It reports a 5xx to `onFailure`, or else as a warning. */
export function reportForClient(error: unknown, { onFailure }: RefusalOptions): ClientError {
  const clientError = clientErrorOf(error);
  if (clientError.status < 500) return clientError;
  if (onFailure) attempt('onFailure', () => onFailure(error));
  else warn(`A client was answered with ${clientError.status}: ${String(error)}`, error);
  return clientError;
}

/** The JSON response for an error, with its challenge. */
export function errorResponseOf(
  clientError: ClientError,
  error: unknown,
  options: RefusalOptions,
): Response {
  const headers = headersOf(clientError);
  const standard = headers['www-authenticate'];
  if (standard && error instanceof AccessDeniedError)
    headers['www-authenticate'] = options.challenge?.(error, standard) ?? standard;
  return new Response(`${JSON.stringify(clientError)}\n`, {
    status: clientError.status,
    headers: { 'content-type': 'application/json', 'cache-control': 'no-store', ...headers },
  });
}

/** Reports an error as `reportForClient` does, and returns its response. */
export function reportAndRespond(error: unknown, options: RefusalOptions = {}): Response {
  return errorResponseOf(reportForClient(error, options), error, options);
}
