import type { ExecutionContext } from '@nestjs/common';
import { anonymous, type Authentication } from '../../index.js';

/** Says who is calling. Nothing means `anonymous`. */
export type Authenticate<Providers extends unknown[] = []> = (
  context: ExecutionContext,
  ...providers: Providers
) => Authentication | null | undefined | PromiseLike<Authentication | null | undefined>;

/** The token of the application's `Authenticator`. Both builds of this package agree on it. */
export const AUTHENTICATOR = Symbol.for('stream-authz.nestjs.authenticator');

/** Gives one authentication for one request or message, however often it is asked. */
export type Authenticator = (context: ExecutionContext) => Promise<Authentication>;

const known = new WeakMap<object, Promise<Authentication>>();

/** Makes the guards and the handler of a call see the same user. */
export function authenticatorOf(authenticate: Authenticate): Authenticator {
  const ask: Authenticator = async (context) => (await authenticate(context)) ?? anonymous;
  return (context) => {
    // Not a socket: it outlives its messages, and each of them must be authenticated afresh.
    const call =
      context.getType() === 'http'
        ? context.switchToHttp().getRequest<object>()
        : context.getArgs();
    const authentication = known.get(call) ?? ask(context);
    known.set(call, authentication);
    return authentication;
  };
}
