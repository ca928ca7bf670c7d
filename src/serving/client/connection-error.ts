import { retryAfterMs } from '../../foundation/retry-after.js';

/** What a server says of a refusal, in its body or its error frame. */
export interface Told {
  readonly status?: number;
  readonly factors?: readonly string[];
  readonly scopes?: readonly string[];
}

/** Why a connection has ended. It has a `status` if the server answered with one. */
export interface LiveError extends Error, Told {}

/** An answer that is no live view, or that ends one. */
export class ConnectionError extends Error implements LiveError {
  declare readonly status?: number;

  constructor(
    problem: string,
    { status, factors, scopes }: Told,
    /** The copy's status from now on. */
    readonly leadsTo: 'reconnecting' | 'denied' | 'failed',
    readonly retryAfterMs = 0,
  ) {
    super(`The live view ${problem}.`);
    Object.assign(this, { status, factors, scopes });
  }
}

/** The wait that the server asks for. Its own date spares us the client's clock. */
function waitAskedBy(headers: Headers): number {
  return retryAfterMs(
    headers.get('retry-after'),
    Date.parse(headers.get('date') ?? '') || Date.now(),
  );
}

/** The error for a status that is not 200, or for an error frame, which has no `headers`. */
export function errorOfStatus(told: Told, headers?: Headers): ConnectionError {
  const { status = 500 } = told;
  const problem = `was answered with the status ${status}`;
  if (status === 401 || status === 403) return new ConnectionError(problem, told, 'denied');
  if (status < 500 && status !== 408 && status !== 429)
    return new ConnectionError(problem, told, 'failed');
  return new ConnectionError(problem, told, 'reconnecting', headers && waitAskedBy(headers));
}

/** A browser shows a redirect that it did not follow as `opaqueredirect`, with the status 0. */
export const isRedirect = ({ type, status }: Response): boolean =>
  type === 'opaqueredirect' || (status >= 300 && status < 400);

/** Why a response is no stream of events, if it is none. */
export function errorOfResponse(response: Response, told: Told): ConnectionError | undefined {
  const { status, headers, redirected } = response;
  if (status >= 400) return errorOfStatus({ ...told, status }, headers);
  const type = headers.get('content-type') ?? 'no Content-Type';
  if (status === 200 && /^text\/event-stream\s*(;|$)/i.test(type)) return undefined;
  if (redirected || isRedirect(response))
    return new ConnectionError('was redirected, perhaps to a sign-in page', { status }, 'denied');
  const problem = `was answered with ${status} and ${type}, and needs 200 and text/event-stream`;
  return new ConnectionError(problem, { status }, 'failed');
}
