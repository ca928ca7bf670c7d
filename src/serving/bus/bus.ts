import { Observable } from 'rxjs';
import { ConfigurationError } from '../../foundation/errors.js';
import { hasMethod } from '../../foundation/type-checks.js';
import {
  callable,
  duration,
  knownOptions,
  names as readNames,
  optional,
  text,
  throwConfigError,
} from '../../foundation/validate.js';
import type { Authentication } from '../../identity/authentication.js';
import { invalidateEveryCache } from '../../rules/cached.js';
import { readKeys, type EntityKey } from '../../streams/recheck-keys.js';
import type { Broker } from './broker.js';
import { busFailure, BrokerLink } from './link.js';
import type { LookUp } from './look-up.js';
import type { Notice, Sessions } from './messages.js';
import { asNobody, BusNode, type Invalidatable } from './node.js';

/** The options of `createAccessBus`. */
interface BusOptions {
  /** Joins the nodes. Without one, the bus serves this process alone. */
  broker?: Broker;
  /** Caches of your own. They are emptied with every `cached` rule, before streams are told of a change. */
  caches?: readonly Invalidatable[];
  /** How long a node goes on serving while it is out of touch with the broker. Default 2,000, or 5,000 on NATS. */
  graceMs?: number;
  /** The time within which a sign-out or a change takes effect, even if its message is lost. Default 300,000. */
  maxAgeMs?: number;
}

/** One session by its id, or all the sessions of one user. */
type Which = { session: string; name?: undefined } | { name: string; session?: undefined };

/**
 * Carries sign-outs and changes of permissions to the streams of every node. `changed`, `refresh`
 * and `signOut` have had their effect on this node when they settle, and reject if the broker did
 * not take the message. Call them after your database has committed the change.
 */
export interface AccessBus {
  /**
   * Calls `lookUp`, and gives the session's user, or `anonymous` if that gives nothing. The user
   * follows refreshes and a sign-out for as long as the program holds it.
   */
  readonly session: (id: string, lookUp: LookUp) => Promise<Authentication>;
  /** A `recheck` for this user's streams. */
  readonly changesFor: (name: string) => Observable<unknown>;
  /** Says that permissions have changed: for these users or else all, on these entities or else all. */
  readonly changed: (which?: {
    names?: readonly string[] | ReadonlySet<string>;
    keys?: readonly EntityKey[] | ReadonlySet<EntityKey>;
  }) => Promise<void>;
  /** Looks the sessions up again, and updates their users. */
  readonly refresh: (which: Which) => Promise<void>;
  /** Ends the sessions' streams with a 401. */
  readonly signOut: (which: Which) => Promise<void>;
  /** Ends every stream with a 503, and closes the connections that the bus has opened. */
  readonly close: () => Promise<void>;
}

function readWhich(method: string, which: Which): Sessions {
  knownOptions(method, which, ['session', 'name']);
  const { session, name } = which as Sessions;
  if ((session === undefined) === (name === undefined))
    throw new ConfigurationError(
      method,
      'both or neither of session and name',
      'Give one of them.',
    );
  return {
    session: optional(text, `${method} session`, session),
    name: optional(text, `${method} name`, name),
  };
}

function checkBusOptions(options: BusOptions): void {
  const name = 'createAccessBus';
  knownOptions(name, options, ['broker', 'caches', 'graceMs', 'maxAgeMs']);
  const { broker, caches = [] } = options;
  if (broker !== undefined && (!hasMethod(broker, 'connect') || hasMethod(broker, 'publish')))
    throwConfigError(
      `${name} broker`,
      broker,
      'Pass redisBroker(client), natsBroker(connection), or a Broker.',
    );
  if (!Array.isArray(caches) || !caches.every((cache) => hasMethod(cache, 'invalidate')))
    throwConfigError(`${name} caches`, caches, 'Pass an array of objects that have invalidate.');
  optional(duration, `${name} graceMs`, options.graceMs);
  optional(duration, `${name} maxAgeMs`, options.maxAgeMs);
}

/**
 * Makes this node's access bus. It resolves once the broker has answered, and rejects if it does not.
 *
 * @example
 * ```ts
 * import { createAccessBus } from 'stream-authz/bus';
 *
 * const bus = await createAccessBus();
 * await bus.changed({ names: ['bob'], keys: [doc.id] });
 * await bus.signOut({ name: 'bob' });
 * ```
 */
export async function createAccessBus(options: BusOptions = {}): Promise<AccessBus> {
  checkBusOptions(options);
  const { broker, caches = [], graceMs = broker?.graceMs ?? 2000, maxAgeMs = 300_000 } = options;
  const allCaches = [{ invalidate: invalidateEveryCache }, ...caches];
  const node = asNobody(() => new BusNode(allCaches, maxAgeMs));
  const link = broker && asNobody(() => new BrokerLink(broker, graceMs, node));
  let closed: Error | undefined;
  const close = async (): Promise<void> => {
    closed ??= busFailure('The access bus has been closed.');
    link?.close();
    node.close(closed);
  };
  await link?.ready.catch(async (error: unknown) => {
    await close();
    throw error;
  });
  const announce = async (notice: Notice): Promise<void> => {
    if (closed) throw closed;
    const applied = node.applyOwn(notice);
    try {
      await link?.publish(notice);
    } finally {
      await applied;
    }
  };

  return Object.freeze<AccessBus>({
    async session(id, lookUp, extra?: unknown) {
      const fix = 'It takes no signal. Write bus.session(id, lookUp).';
      if (extra !== undefined) throw new ConfigurationError('session', 'a third argument', fix);
      return node.sessions.open(text('session id', id), callable('session lookUp', lookUp));
    },
    changesFor(name) {
      text('changesFor name', name);
      return new Observable(node.follow.bind(node, name));
    },
    async changed(which = {}) {
      knownOptions('changed', which, ['names', 'keys']);
      const names = optional(readNames, 'changed names', which.names);
      return announce({
        type: 'changed',
        names,
        keys: optional(readKeys, 'changed keys', which.keys),
      });
    },
    refresh: async (which) => announce({ type: 'refresh', ...readWhich('refresh', which) }),
    signOut: async (which) => announce({ type: 'signOut', ...readWhich('signOut', which) }),
    close,
  });
}
