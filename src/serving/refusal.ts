import { AccessDeniedError, AuthorizationFailedError } from '../foundation/errors.js';
import { isRecord } from '../foundation/validate.js';
import { warn } from '../foundation/warn.js';
import { stepUpOf } from '../identity/missing-factors.js';

/** All that a client is told of an error. */
export interface Refusal {
  readonly status: number;
  readonly message: string;
  /** What a step-up must prove. */
  readonly factors?: readonly string[];
}

/** How errors are answered. */
export interface RefusalOptions {
  /** Hears each error whose status is 5xx, since the client does not. Default: a process warning. */
  onFailure?: (error: unknown) => unknown;
  /** Gives a 401's `WWW-Authenticate` header. Default: `Bearer`, or the step-up challenge. */
  challenge?: (denial: AccessDeniedError) => string | undefined;
}

/** A status and a fixed message. Any other text may name a rule, an element or a backend. */
export function refusalOf(error: unknown): Refusal {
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
  // Without `expose`, a status may be what some backend told this server.
  const status = isRecord(error) && error.expose === true ? Number(error.status) : 500;
  return Number.isInteger(status) && status >= 400 && status < 500
    ? { status, message: 'The request was refused' }
    : { status: 500, message: 'Internal error' };
}

/** The same, once the program has been told of a failure. */
export function reportedRefusalOf(error: unknown, { onFailure }: RefusalOptions): Refusal {
  const refusal = refusalOf(error);
  if (refusal.status < 500) return refusal;
  if (onFailure) {
    new Promise((resolve) => {
      resolve(onFailure(error));
    }).catch((thrown: unknown) => {
      warn("onFailure failed. See this warning's cause.", thrown);
    });
  } else warn(`A client was answered with ${refusal.status}: ${String(error)}`, error);
  return refusal;
}

/** Whether a name can stand in `acr_values` as it is. A changed name would bring a token that fails. */
const fitsHeader = (name: string): boolean => /^[!#-[\]-~]+$/.test(name);

/** The challenge of RFC 9470 for missing factors, or else that of RFC 6750. */
function challengeOf({ factors }: Refusal): string {
  if (!factors) return 'Bearer';
  const { alternatives, maxAgeMs } = stepUpOf(factors);
  // The issuer picks one of `acr_values`. If several factors are needed, ask for them one at a time.
  const names = alternatives.some(fitsHeader)
    ? alternatives.filter(fitsHeader).join(' ')
    : factors.find(fitsHeader);
  const acrValues = names ? `, acr_values="${names}"` : '';
  const maxAge = maxAgeMs < Infinity ? `, max_age="${Math.floor(maxAgeMs / 1000)}"` : '';
  return `Bearer error="insufficient_user_authentication"${acrValues}${maxAge}`;
}

/** The response that tells of a refusal. */
export function responseOf(refusal: Refusal, error: unknown, options: RefusalOptions): Response {
  const headers = new Headers({ 'content-type': 'application/json', 'cache-control': 'no-store' });
  if (refusal.status === 401) {
    const own = error instanceof AccessDeniedError ? options.challenge?.(error) : undefined;
    headers.set('www-authenticate', own ?? challengeOf(refusal));
  }
  return new Response(`${JSON.stringify(refusal)}\n`, { status: refusal.status, headers });
}

/** The response for an error, once the program has been told of a failure. */
export function reportedResponseOf(error: unknown, options: RefusalOptions = {}): Response {
  return responseOf(reportedRefusalOf(error, options), error, options);
}
