import { HttpException, Logger, type ArgumentsHost } from '@nestjs/common';
import { AccessDeniedError, refusalOf, type Refusal } from '../../index.js';
import { hasMethod } from '../../internals.js';
import { recordCallerOfError } from './authenticator.js';
import { preventCrashOnLateError } from './grpc.js';

const logger = new Logger('stream-authz');

/** What a client is told. Nest's name for the status is `statusCode`. */
type Body = Omit<Refusal['body'], 'status'> & { readonly statusCode: number };

/** What is needed of Express's response, or Fastify's reply. */
interface HttpResponse {
  readonly headersSent?: boolean;
  header?(name: string, value: string): unknown;
}

const bodies = new WeakMap<object, Body>();

/** What to tell a client whose connection ends with this error of the transport. */
export function bodyOf(error: unknown): Body {
  const status = error instanceof HttpException ? error.getStatus() : 500;
  const known = bodies.get(error as object);
  if (known) return known;
  if (status === 401 || status === 403)
    return { statusCode: status, message: new AccessDeniedError({ status }).message };
  return { statusCode: 500, message: 'Authorization could not be decided' };
}

/** The headers as gRPC's trailers. The call's own metadata gives the class, which we cannot import. */
function trailersOf(received: unknown, { headers }: Refusal): object | undefined {
  if (!hasMethod(received, 'toHttp2Headers')) return undefined;
  const metadata = new ((received as object).constructor as new () => Map<string, string>)();
  for (const [name, value] of Object.entries(headers)) metadata.set(name, value);
  return { metadata };
}

async function exceptionFor(
  context: ArgumentsHost,
  refusal: Refusal,
  body: Body,
  cause: unknown,
): Promise<Error> {
  const transport = context.getType<string>();
  if (transport === 'ws') {
    const { WsException } = await import('@nestjs/websockets');
    return new WsException({ status: 'error', ...body });
  }
  if (transport === 'rpc') {
    const { RpcException } = await import('@nestjs/microservices');
    const trailers = trailersOf(context.getArgByIndex(1), refusal);
    return new RpcException({ status: 'error', code: refusal.grpcCode, ...body, ...trailers });
  }
  const exception = new HttpException(body, body.statusCode, { cause });
  // The driver gives an HttpException its code over HTTP alone, and not in a subscription.
  if (transport === 'graphql')
    return Object.assign(exception, { extensions: { code: refusal.graphqlCode, ...refusal.body } });
  const response = context.switchToHttp().getResponse<HttpResponse | undefined>();
  for (const [name, value] of Object.entries(refusal.headers))
    if (!response?.headersSent) response?.header?.(name, value);
  return exception;
}

/**
 * Rethrows one of this library's errors as the transport's exception, which tells the client
 * nothing of the cause. Any other error is rethrown unchanged.
 */
export async function rethrowFor(context: ArgumentsHost, error: unknown): Promise<never> {
  const refusal = refusalOf(error);
  let thrown = error;
  if (refusal) {
    const { status, ...told } = refusal.body;
    // Nest does not log its own exception types, and the client gets no details.
    if (status >= 500) logger.error(error);
    const body = { statusCode: status, ...told };
    thrown = await exceptionFor(context, refusal, body, error);
    bodies.set(thrown as Error, body);
  }
  if (context.getType() === 'rpc') preventCrashOnLateError(context.getArgByIndex(2));
  recordCallerOfError(thrown, context);
  throw thrown;
}
