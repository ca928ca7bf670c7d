import type { ArgumentsHost, ExecutionContext } from '@nestjs/common';
import { anonymous, type Authentication } from '../../index.js';
import { isObject, processWide } from '../../internals.js';

/** Says who is calling. Nothing means `anonymous`. */
export type Authenticate<Providers extends unknown[] = []> = (
  context: ExecutionContext,
  ...providers: Providers
) => Authentication | null | undefined | PromiseLike<Authentication | null | undefined>;

/** The token of the application's `Authenticator`. Both builds of this package agree on it. */
export const AUTHENTICATOR = Symbol.for('stream-authz.nestjs.authenticator');

/** Gives one authentication for one request or message, however often it is asked. */
export type Authenticator = (context: ExecutionContext, call?: object) => Promise<Authentication>;

const { asked, callers } = processWide('nest callers', () => ({
  asked: new WeakMap<object, Promise<Authentication>>(),
  /** By call, and by the error that a call ended with. */
  callers: new WeakMap<object, Authentication>(),
}));

/** GraphQL's path to a field. Each execution makes its own. */
export interface Path {
  readonly prev: Path | undefined;
}

/** The path of a field's operation, whose caller is known already. */
export function rootOf(path: Path | undefined): Path | undefined {
  return path?.prev ? rootOf(path.prev) : path;
}

/** What stands for one request or message. Not a socket: each of its messages is authenticated afresh. */
function callOf(host: ArgumentsHost): object {
  if (host.getType() === 'http') return host.switchToHttp().getRequest<object>();
  const info =
    host.getType<string>() === 'graphql'
      ? host.getArgByIndex<{ path?: Path } | undefined>(3)
      : undefined;
  return info?.path ?? host.getArgs();
}

/** Makes the guards and the handler of a call see the same user. */
export function authenticatorOf(authenticate: Authenticate): Authenticator {
  const ask = async (context: ExecutionContext, call: object): Promise<Authentication> => {
    const authentication = (await authenticate(context)) ?? anonymous;
    callers.set(call, authentication);
    return authentication;
  };
  return (context, call = callOf(context)) => {
    const authentication = asked.get(call) ?? ask(context, call);
    asked.set(call, authentication);
    return authentication;
  };
}

/** Says who made a call, so that `authenticate` is not asked. */
export function knowCaller(call: object, caller: Authentication): void {
  asked.set(call, Promise.resolve(caller));
  callers.set(call, caller);
}

/** Notes whose call an error ends. For a message, a filter is given other arguments than the handler was. */
export function noteCaller(error: unknown, context: ExecutionContext): void {
  const caller = callers.get(callOf(context));
  if (caller && isObject(error)) callers.set(error, caller);
}

/** For an exception filter: who made the call. Undefined if it failed before `authenticate` had answered. */
export function callerOf(exception: unknown, host: ArgumentsHost): Authentication | undefined {
  const call = callOf(host);
  const ofCall = callers.get(call) ?? callers.get(rootOf(call as Path) ?? call);
  return (
    ofCall ??
    (host.getType() !== 'http' && isObject(exception) ? callers.get(exception) : undefined)
  );
}
