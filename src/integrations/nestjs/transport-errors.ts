import { HttpException, Logger, type ExecutionContext } from '@nestjs/common';
import { AccessDeniedError, AuthorizationFailedError, ConfigurationError } from '../../index.js';
import { recordCallerOfError } from './authenticator.js';
import { preventCrashOnLateError } from './grpc.js';

const logger = new Logger('stream-authz');
const GRPC_CODES: Readonly<Record<number, number>> = { 401: 16, 403: 7, 503: 14, 504: 4 };
const GRPC_INTERNAL = 13;

const GRAPHQL_CODES: Readonly<Record<number, string>> = {
  401: 'UNAUTHENTICATED',
  403: 'FORBIDDEN',
};
const UNDECIDED = 'Authorization could not be decided';

/** What a client is told. */
interface Body {
  readonly statusCode: number;
  readonly message: string;
}

const bodies = new WeakMap<object, Body>();

/** What to tell a client whose connection ends with this error of the transport. */
export function bodyOf(error: unknown): Body {
  const status = error instanceof HttpException ? error.getStatus() : 500;
  const known = bodies.get(error as object);
  if (known) return known;
  if (status === 401 || status === 403)
    return { statusCode: status, message: new AccessDeniedError({ status }).message };
  return { statusCode: 500, message: UNDECIDED };
}

async function exceptionFor(transport: string, body: Body, cause: unknown): Promise<Error> {
  const { statusCode } = body;
  if (transport === 'ws') {
    const { WsException } = await import('@nestjs/websockets');
    return new WsException({ status: 'error', ...body });
  }
  if (transport === 'rpc') {
    const { RpcException } = await import('@nestjs/microservices');
    return new RpcException({
      status: 'error',
      code: GRPC_CODES[statusCode] ?? GRPC_INTERNAL,
      ...body,
    });
  }
  const exception = new HttpException(body, statusCode, { cause });
  if (transport !== 'graphql') return exception;
  // The driver gives an HttpException its code over HTTP alone, and not in a subscription.
  const code = GRAPHQL_CODES[statusCode] ?? 'INTERNAL_SERVER_ERROR';
  return Object.assign(exception, { extensions: { code, status: statusCode } });
}

/**
 * Rethrows one of this library's errors as the transport's exception, which tells the client
 * nothing of the cause. Any other error is rethrown unchanged.
 */
export async function rethrowFor(context: ExecutionContext, error: unknown): Promise<never> {
  const denied = error instanceof AccessDeniedError;
  const undecided = error instanceof AuthorizationFailedError;
  let thrown = error;
  if (denied || undecided || error instanceof ConfigurationError) {
    // Nest does not log its own exception types, and the client gets no details, so log the error
    // here.
    if (!denied) logger.error(error);
    const body = {
      statusCode: denied || undecided ? error.status : 500,
      message: denied ? error.message : UNDECIDED,
    };
    const factors = denied && error.factors && { factors: error.factors };
    thrown = await exceptionFor(context.getType(), { ...body, ...factors }, error);
    bodies.set(thrown as Error, body);
  }
  if (context.getType() === 'rpc') preventCrashOnLateError(context.getArgByIndex(2));
  recordCallerOfError(thrown, context);
  throw thrown;
}
