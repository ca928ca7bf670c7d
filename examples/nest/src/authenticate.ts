import type { IncomingMessage } from 'node:http';
import type { ExecutionContext } from '@nestjs/common';
import { createAuthentication, type Authentication } from 'stream-authz';

/** A demo's shortcut: a user's token is their name. See examples/tokens.ts for real tokens. */
export function authenticate(context: ExecutionContext): Authentication | undefined {
  const { authorization = '' } = context.switchToHttp().getRequest<IncomingMessage>().headers;
  const name = /^Bearer (\w+)$/.exec(authorization)?.[1];
  return name === undefined ? undefined : createAuthentication({ name });
}
