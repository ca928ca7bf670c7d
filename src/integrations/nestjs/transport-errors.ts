import { HttpException, Logger, type ExecutionContext } from '@nestjs/common';
import { AccessDeniedError, AuthorizationFailedError, ConfigurationError } from '../../index.js';

const logger = new Logger('stream-authz');
const GRPC_CODES: Readonly<Record<number, number>> = { 401: 16, 403: 7, 503: 14, 504: 4 };
const GRPC_INTERNAL = 13;

/** Throws one of our errors as the transport's own, with nothing of its cause; any other as it is. */
export async function rethrowFor(context: ExecutionContext, error: unknown): Promise<never> {
  const denied = error instanceof AccessDeniedError;
  const undecided = error instanceof AuthorizationFailedError;
  if (!denied && !undecided && !(error instanceof ConfigurationError)) throw error;
  // Nest does not log its own exceptions, and the client is about to be told nothing.
  if (!denied) logger.error(error);

  const statusCode = denied || undecided ? error.status : 500;
  const body = {
    statusCode,
    message: denied ? error.message : 'Authorization could not be decided',
  };
  const type = context.getType();
  if (type === 'ws') {
    const { WsException } = await import('@nestjs/websockets');
    throw new WsException({ status: 'error', ...body });
  }
  if (type === 'rpc') {
    const { RpcException } = await import('@nestjs/microservices');
    throw new RpcException({
      status: 'error',
      code: GRPC_CODES[statusCode] ?? GRPC_INTERNAL,
      ...body,
    });
  }
  throw new HttpException(body, statusCode, { cause: error });
}
