import { Catch, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import { BaseExceptionFilter, type HttpAdapterHost } from '@nestjs/core';
import { AccessDeniedError, AuthorizationFailedError } from '../../index.js';
import { rethrowFor } from './transport-errors.js';

/** Gives the usual answer to what a guard or a middleware throws, which no interceptor sees. */
export class RefusalFilter implements ExceptionFilter {
  static {
    Catch(AccessDeniedError, AuthorizationFailedError)(this);
  }

  constructor(private readonly adapterHost: HttpAdapterHost) {}

  async catch(error: unknown, host: ArgumentsHost): Promise<unknown> {
    const exception = await rethrowFor(host, error).catch((thrown: unknown) => thrown);
    const standard = await this.standardFilterOf(host.getType<string>());
    if (!standard) throw exception;
    return standard.catch(exception, host);
  }

  /** GraphQL has none, since its driver answers what is thrown. */
  private async standardFilterOf(transport: string): Promise<ExceptionFilter | undefined> {
    if (transport === 'ws') return new (await import('@nestjs/websockets')).BaseWsExceptionFilter();
    if (transport === 'rpc')
      return new (await import('@nestjs/microservices')).BaseRpcExceptionFilter();
    return transport === 'http' ? new BaseExceptionFilter(this.adapterHost.httpAdapter) : undefined;
  }
}
