import { AccessDeniedError, AuthorizationFailedError } from '../foundation/errors.js';
import { isRecord } from '../foundation/validate.js';
import { warn } from '../foundation/warn.js';
import { stepUpOf } from '../identity/missing-factors.js';

/** All that a client is told of an error. */
export interface ClientError {
  readonly status: number;
  readonly message: string;
  /** What a step-up must prove. */
  readonly factors?: readonly string[];
}

/** How errors are answered. */
export interface RefusalOptions {
  /** Gets each error whose status is 5xx, since the client does not. Default: a process warning. */
  onFailure?: (error: unknown) => unknown;
  /** Gives a 401's `WWW-Authenticate` header. Default: `Bearer`, or the step-up challenge. */
  challenge?: (denial: AccessDeniedError) => string | undefined;
}

/**
 * The status and a fixed message for an error. The error's own message is never sent, since it may
 * name a rule, an element or a backend.
 */
export function clientErrorOf(error: unknown): ClientError {
  if (error instanceof AccessDeniedError) {
    const { status, factors } = error;
    if (status === 401 || !factors)
      return { status, message: new AccessDeniedError({ status }).message };
    return { status: 401, message: 'Access denied: prove who you are and try again', factors };
  }
  if (error instanceof AuthorizationFailedError) {
    const isFull = error.code === 'BACKLOG_FULL';
    return {
      status: error.status,
      message: isFull ? 'Too much is waiting' : 'Authorization could not be decided',
    };
  }
  // Use an error's status only if it has `expose`, as those of `http-errors` do. Otherwise the
  // status may be one that a backend sent to this server.
  const status = isRecord(error) && error.expose === true ? Number(error.status) : 500;
  return Number.isInteger(status) && status >= 400 && status < 500
    ? { status, message: 'The request was refused' }
    : { status: 500, message: 'Internal error' };
}

/** Like `clientErrorOf`, and reports a 5xx error to `onFailure`, or else as a warning. */
export function reportForClient(error: unknown, { onFailure }: RefusalOptions): ClientError {
  const clientError = clientErrorOf(error);
  if (clientError.status < 500) return clientError;
  if (onFailure) {
    new Promise((resolve) => {
      resolve(onFailure(error));
    }).catch((thrown: unknown) => {
      warn("onFailure failed. See this warning's cause.", thrown);
    });
  } else warn(`A client was answered with ${clientError.status}: ${String(error)}`, error);
  return clientError;
}

/**
 * Whether a factor's name can go into `acr_values` unchanged. With an altered name, the client
 * would get a token for a factor that the rule does not accept.
 */
const fitsHeader = (name: string): boolean => /^[!#-[\]-~]+$/.test(name);

/** The challenge of RFC 9470 for missing factors, or else that of RFC 6750. */
function challengeOf({ factors }: ClientError): string {
  if (!factors) return 'Bearer';
  const { alternatives, maxAgeMs } = stepUpOf(factors);
  // The issuer picks one of `acr_values`. If several factors are needed, ask for them one at a
  // time.
  const names = alternatives.some(fitsHeader)
    ? alternatives.filter(fitsHeader).join(' ')
    : factors.find(fitsHeader);
  const acrValues = names ? `, acr_values="${names}"` : '';
  const maxAge = maxAgeMs < Infinity ? `, max_age="${Math.floor(maxAgeMs / 1000)}"` : '';
  return `Bearer error="insufficient_user_authentication"${acrValues}${maxAge}`;
}

/** The JSON response for an error, with a `WWW-Authenticate` header if the status is 401. */
export function errorResponseOf(
  clientError: ClientError,
  error: unknown,
  options: RefusalOptions,
): Response {
  const headers = new Headers({ 'content-type': 'application/json', 'cache-control': 'no-store' });
  if (clientError.status === 401) {
    const own = error instanceof AccessDeniedError ? options.challenge?.(error) : undefined;
    headers.set('www-authenticate', own ?? challengeOf(clientError));
  }
  return new Response(`${JSON.stringify(clientError)}\n`, { status: clientError.status, headers });
}

/** Reports an error as `reportForClient` does, and returns its response. */
export function reportAndRespond(error: unknown, options: RefusalOptions = {}): Response {
  return errorResponseOf(reportForClient(error, options), error, options);
}
