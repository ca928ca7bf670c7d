import type { TRPCMiddlewareFunction } from '@trpc/server';
import { ConfigurationError } from '../foundation/errors.js';
import { callable, count, knownOptions, optional } from '../foundation/validate.js';
import {
  anonymous,
  requireAuthentication,
  type Authentication,
} from '../identity/authentication.js';
import { runWith } from '../identity/run-with.js';
import { forTrpc } from './trpc-errors.js';
import { resultFor, type Socket } from './trpc-streams.js';

/** What a tRPC middleware knows of a call. */
interface ProcedureCall<Context, Meta> {
  readonly ctx: Context;
  readonly meta: Meta | undefined;
  readonly path: string;
  readonly type: 'query' | 'mutation' | 'subscription';
}

type Caller = Authentication | null | undefined;

/** The options of `streamAuthz`. */
interface StreamAuthzOptions<Context, Meta = unknown> {
  /** Says who is calling, once for each call. Return nothing for an anonymous caller. */
  authenticate: (call: ProcedureCall<Context, Meta>) => Caller | PromiseLike<Caller>;
  /**
   * Gives the call's WebSocket, if it has one, so that a subscription waits for a slow client. Pass
   * `false` if you serve no WebSocket. Without either, a subscription is refused.
   */
  socket?: false | ((call: ProcedureCall<Context, Meta>) => Socket | undefined);
  /**
   * How far a client may fall behind an Observable before its subscription fails. Default 100,000.
   */
  maxPending?: number;
}

/**
 * A tRPC middleware. Procedures and their streams run as the caller, denials become `UNAUTHORIZED`
 * or `FORBIDDEN`, and a disconnect releases the source. Put it before `input` and `output`, so that
 * their parsers run as the caller too.
 *
 * @example
 * ```ts
 * import { initTRPC } from '@trpc/server';
 * import { streamAuthz } from 'stream-authz/trpc';
 *
 * const t = initTRPC.context<{ token?: string }>().create();
 * const procedure = t.procedure.use(
 *   streamAuthz({ authenticate: ({ ctx }) => userOf(ctx.token), socket: false }),
 * );
 * ```
 */
export function streamAuthz<Context, Meta = unknown, Overrides = object, Input = unknown>(
  options: StreamAuthzOptions<NoInfer<Context & Overrides>, NoInfer<Meta>>,
): TRPCMiddlewareFunction<Context, Meta, Overrides, object, Input> {
  knownOptions('streamAuthz', options, ['authenticate', 'socket', 'maxPending']);
  const authenticate = callable('streamAuthz authenticate', options.authenticate);
  const socketOf = optional(callable, 'streamAuthz socket', options.socket || undefined);
  const maxPending = count('streamAuthz maxPending', options.maxPending ?? 100_000);

  return async (given) => {
    const { type, signal, next } = given;
    const call = given as unknown as ProcedureCall<Context & Overrides, Meta>;
    const run = async (): ReturnType<typeof next> => {
      const isSubscription = type === 'subscription';
      // A middleware cannot tell which transport calls it, but each of them gives a signal.
      if (isSubscription && signal && !socketOf && options.socket !== false) {
        throw new ConfigurationError(
          'streamAuthz socket',
          'nothing, for a subscription, which tRPC queues without a limit on a slow WebSocket',
          "Put the WebSocket adapter's res in your context, and pass socket: ({ ctx }) => ctx.socket. " +
            'If you serve no WebSocket, pass socket: false.',
        );
      }
      const result = await next();
      if (!result.ok) return { ...result, error: forTrpc(result.error) };
      const client = { signal, socket: socketOf?.(call), maxPending, isSubscription };
      return { ...result, data: resultFor(result.data, client) };
    };
    try {
      const user = (await authenticate(call)) ?? anonymous;
      requireAuthentication("streamAuthz authenticate's result", user);
      // A mutation must not stop half way because its client has gone.
      return await runWith(user, run, { signal: type === 'mutation' ? undefined : signal });
    } catch (error) {
      throw forTrpc(error);
    }
  };
}
