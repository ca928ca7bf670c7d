import { Observable, type Subscriber } from 'rxjs';
import { ConfigurationError } from '../../foundation/errors.js';
import { hasMethod } from '../../foundation/type-checks.js';
import {
  abortSignal,
  callable,
  duration,
  knownOptions,
  names as readNames,
  optional,
  text,
  throwConfigError,
} from '../../foundation/validate.js';
import { attempt } from '../../foundation/warn.js';
import type { Authentication } from '../../identity/authentication.js';
import { inScope } from '../../identity/scope.js';
import { inStartupContext } from '../../foundation/startup-context.js';
import { readKeys, recheckKeys, type EntityKey } from '../../streams/recheck-keys.js';
import type { Broker } from './broker.js';
import { Groups } from './groups.js';
import { busFailure, Link, type LinkListener } from './link.js';
import type { Notice, Sessions } from './messages.js';
import type { LookUp } from './session.js';
import { SessionList } from './sessions.js';

/** A rule from `cached`, or a cache of your own. With no name, it must forget everything. */
interface Cache {
  invalidate(which?: { name: string }): unknown;
}

/** The options of `createAccessBus`. */
interface BusOptions {
  /** Joins the nodes. Without one, the bus serves this process alone. */
  broker?: Broker;
  /** Emptied before streams are told of a change. */
  caches?: readonly Cache[];
  /** How long a node goes on serving while it is out of touch with the broker. Default 2,000. */
  graceMs?: number;
}

/** One session by its id, or all the sessions of one user. */
type Which = { session: string; name?: undefined } | { name: string; session?: undefined };

/**
 * Carries sign-outs and changes of permissions to the streams of every node. `changed`, `refresh`
 * and `signOut` have had their effect on this node when they return, and reject if the broker did
 * not take the message. Call them after your database has committed the change.
 */
export interface AccessBus {
  /**
   * The user of a session, which follows its refreshes and its sign-out. All who hold one id share
   * one look-up, until the last of their signals aborts. Gives `anonymous` if `lookUp` gives nothing.
   */
  readonly session: (
    id: string,
    lookUp: LookUp,
    options?: { signal?: AbortSignal },
  ) => Promise<Authentication>;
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

/** What one node does with notices, its own and the other nodes'. */
class BusNode implements LinkListener {
  readonly sessions = new SessionList();
  readonly streams = new Groups<Subscriber<unknown>>();
  /** Set while the node is out of touch, and once it is closed. */
  failure: Error | undefined = undefined;

  constructor(private readonly caches: readonly Cache[]) {}

  notice(notice: Notice): void {
    void this.apply(notice);
  }

  /** Only the look-ups of a refresh are left to do when it returns. */
  apply(notice: Notice): Promise<void> | undefined {
    // A notice is about other users' streams too, so nothing of its sender's context may reach them.
    return inScope(undefined, () =>
      inStartupContext(undefined, () => {
        if (notice.type === 'gap') return undefined;
        if (notice.type === 'changed') {
          this.changed(notice.names, notice.keys);
          return undefined;
        }
        const names = this.sessions.namesOf(notice);
        this.emptyCaches(names);
        if (notice.type === 'refresh') return this.sessions.refresh(notice);
        this.sessions.signOut(notice);
        return undefined;
      }),
    );
  }

  gap(): void {
    this.failure = undefined;
    this.changed(undefined, undefined);
    void this.sessions.refresh({});
  }

  outOfTouch(error: Error): void {
    this.failure = error;
    this.emptyCaches(undefined);
    this.sessions.failAll(error);
    for (const stream of this.streams.all()) stream.error(error);
  }

  private changed(
    names: readonly string[] | undefined,
    keys: readonly EntityKey[] | undefined,
  ): void {
    // A cache's keys need not be the entities' keys, so only the names narrow what is forgotten.
    this.emptyCaches(names);
    const trigger = keys && recheckKeys(keys);
    const streams = names
      ? [...new Set(names)].flatMap((name) => this.streams.get(name))
      : this.streams.all();
    for (const stream of streams) stream.next(trigger);
  }

  private emptyCaches(names: readonly string[] | undefined): void {
    for (const cache of this.caches) {
      attempt("A cache's invalidate", () => {
        if (!names) cache.invalidate();
        for (const name of names ?? []) cache.invalidate({ name });
      });
    }
  }
}

function readBusOptions(
  options: BusOptions,
): Required<Omit<BusOptions, 'broker'>> & Pick<BusOptions, 'broker'> {
  const name = 'createAccessBus';
  knownOptions(name, options, ['broker', 'caches', 'graceMs']);
  const { broker, caches = [], graceMs = 2000 } = options;
  if (broker !== undefined && (!hasMethod(broker, 'connect') || hasMethod(broker, 'publish')))
    throwConfigError(
      `${name} broker`,
      broker,
      'Pass redisBroker(client), natsBroker(connection), or a Broker.',
    );
  if (!Array.isArray(caches) || !caches.every((cache) => hasMethod(cache, 'invalidate')))
    throwConfigError(`${name} caches`, caches, 'Pass an array of the rules that cached returned.');
  return {
    broker,
    caches: [...(caches as Cache[])],
    graceMs: duration(`${name} graceMs`, graceMs),
  };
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
  const { broker, caches, graceMs } = readBusOptions(options);
  const node = new BusNode(caches);
  const link = broker && inScope(undefined, () => new Link(broker, graceMs, node));
  await link?.ready.catch((error: unknown) => {
    link.close();
    throw error;
  });
  let closed: Error | undefined;
  const announce = async (notice: Notice): Promise<void> => {
    if (closed) throw closed;
    const applied = node.apply(notice);
    try {
      await link?.publish(notice);
    } finally {
      await applied;
    }
  };

  return Object.freeze<AccessBus>({
    async session(id, lookUp, holder = {}) {
      knownOptions('session', holder, ['signal']);
      const signal = optional(abortSignal, 'session signal', holder.signal);
      if (node.failure) throw node.failure;
      return node.sessions.hold(text('session id', id), callable('session lookUp', lookUp), signal);
    },
    changesFor(name) {
      text('changesFor name', name);
      return new Observable((subscriber) => {
        if (node.failure) throw node.failure;
        node.streams.add(name, subscriber);
        return node.streams.delete.bind(node.streams, name, subscriber);
      });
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
    async close() {
      closed ??= busFailure('The access bus has been closed.');
      link?.close();
      node.outOfTouch(closed);
    },
  });
}
