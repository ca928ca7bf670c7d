import type { ArgumentsHost, ExecutionContext } from '@nestjs/common';
import { anonymous, type Authentication } from '../../index.js';
import { entryOf, isObject, processWide } from '../../internals.js';

/** Says who is calling. Nothing means `anonymous`. */
export type Authenticate<Providers extends unknown[] = []> = (
  context: ExecutionContext,
  ...providers: Providers
) => Authentication | null | undefined | PromiseLike<Authentication | null | undefined>;

/**
 * The injection token of the application's `Authenticator`.
 * It is the same in the ESM and CommonJS builds.
 */
export const AUTHENTICATOR = Symbol.for('stream-authz.nestjs.authenticator');

/**
 * Returns the caller, and a Promise only while `authenticate` has not answered. It calls that only
 * once for each request or message.
 */
export type Authenticator = (context: ExecutionContext, call?: object) => Caller;

type Caller = Authentication | Promise<Authentication>;

/** Keyed by the call, and also by the error that the call ended with. */
const callers = processWide('nest callers', () => new WeakMap<object, Caller>());

function knownCaller(key: object): Authentication | undefined {
  const caller = callers.get(key);
  return caller instanceof Promise ? undefined : caller;
}

/** GraphQL's path to a field. Each execution makes its own. */
export interface Path {
  readonly prev: Path | undefined;
}

/** The path of the operation that a field belongs to. That operation's caller is already known. */
export function rootPathOf(path: Path | undefined): Path | undefined {
  return path?.prev ? rootPathOf(path.prev) : path;
}

/**
 * The object that identifies one request or message. It is never a socket, since each message is
 * authenticated separately.
 */
function callKeyOf(host: ArgumentsHost): object {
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
  return (context, call = callKeyOf(context)) => entryOf(callers, call, () => ask(context, call));
}

/** Records who made a call, so that `authenticate` is not called for it. */
export function setCaller(call: object, caller: Authentication): void {
  callers.set(call, caller);
}

/**
 * Records the caller under the error, for `callerOf`. For a message, an exception filter gets other
 * arguments than the handler did, so it cannot look up the call.
 */
export function recordCallerOfError(error: unknown, context: ArgumentsHost): void {
  const caller = knownCaller(callKeyOf(context));
  if (caller && isObject(error)) callers.set(error, caller);
}

/**
 * For an exception filter: who made the call. Undefined if it failed before
 * `authenticate` had answered.
 *
 * @example
 * ```ts
 * import type { ArgumentsHost } from '@nestjs/common';
 * import { callerOf } from 'stream-authz/nestjs';
 *
 * const log = (error: unknown, host: ArgumentsHost) => console.warn(callerOf(error, host)?.name);
 * ```
 */
export function callerOf(exception: unknown, host: ArgumentsHost): Authentication | undefined {
  const call = callKeyOf(host);
  const ofCall = knownCaller(call) ?? knownCaller(rootPathOf(call as Path) ?? call);
  return (
    ofCall ??
    (host.getType() !== 'http' && isObject(exception) ? knownCaller(exception) : undefined)
  );
}
