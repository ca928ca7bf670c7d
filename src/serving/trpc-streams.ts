import { observable } from '@trpc/server/observable';
import { catchError, map, Observable, type Subscribable } from 'rxjs';
import { GuardedSource } from '../streams/adapters/guarded-source.js';
import { guardObservable } from '../streams/adapters/push.js';
import { bareCall } from '../core/call.js';
import { onAbort } from '../foundation/abort.js';
import { startTimer } from '../foundation/clock.js';
import {
  hasMethod,
  hasMethods,
  isAsyncIterable,
  isPlainObject,
} from '../foundation/type-checks.js';
import { isRecord } from '../foundation/validate.js';
import { currentScope, inScope } from '../identity/scope.js';
import { ObservableIterator } from '../streams/adapters/observable-iterator.js';
import { LIFETIME } from '../streams/lifetime-check.js';
import { warnOfFailedClose } from '../streams/sources/clean-up.js';
import { DONE, type IteratorStep } from '../streams/sources/source.js';
import { takeResult } from '../streams/sources/recipient.js';
import { ClientOpening } from './client-opening.js';

import { forTrpc } from './trpc-errors.js';

/** The part of a WebSocket that tells how far behind its client is. */
export interface Socket {
  readonly bufferedAmount: number;
}

/** What is known of the client that a stream is for. */
export interface Client {
  readonly signal: AbortSignal | undefined;
  readonly socket: Socket | undefined;
  readonly maxPending: number;
  readonly isSubscription: boolean;
}

const CHECK = { ...LIFETIME, name: 'streamAuthz' };
const MAX_UNSENT_BYTES = 2 ** 20;
/** How often to look at a full WebSocket's buffer, since it has no `drain` event. */
const POLL_MS = 20;

/**
 * The iterator that tRPC reads. It runs `stream` as the user in scope, waits while the client's
 * WebSocket is full, and closes `stream` when the client disconnects.
 */
function guardedForClient(stream: object, client: Client): AsyncIterableIterator<unknown> {
  const { signal, socket } = client;
  const opening = new ClientOpening();
  const call = bareCall(currentScope());
  const iterator = new GuardedSource(
    takeResult(stream, { method: 'a procedure' }),
    CHECK,
    () => call,
  ).iterate();
  let closed = false;
  const close = (endedEarly = true): Promise<IteratorStep> => {
    closed = true;
    stopListening?.();
    const returned = iterator.return();
    opening.close(endedEarly);
    return returned;
  };
  const abort = (): void => void close().catch(warnOfFailedClose);
  const stopListening = signal && onAbort(signal, abort);
  if (signal?.aborted) abort();
  const isBehind = (): boolean => !closed && !!socket && socket.bufferedAmount > MAX_UNSENT_BYTES;
  return {
    [Symbol.asyncIterator]() {
      return this;
    },
    async next() {
      while (isBehind()) await new Promise<void>((resolve) => startTimer(POLL_MS, resolve));
      try {
        const step = await opening.run(() => iterator.next());
        if (step.done && !closed) await close(false);
        // tRPC sends a subscription's elements as they are. In a query or a mutation, it also
        // streams the Promises and iterables inside an element.
        if (client.isSubscription) return step;
        return {
          ...step,
          value: inScope(call.owner, () => guardStreamedParts(step.value, client)),
        };
      } catch (error) {
        abort();
        if (signal?.aborted) return DONE;
        throw forTrpc(error);
      }
    },
    return: () => close(!closed),
  };
}

/**
 * Whether tRPC awaits the value. That includes a lazy query, which starts when `then` is called.
 */
const isAwaited = (value: unknown): boolean => hasMethods(value, 'then', 'catch');
const isStreamed = (value: unknown): boolean => isAsyncIterable(value) || isAwaited(value);

/**
 * Whether tRPC looks at the value's fields. It does not look into an array or a class's instance.
 */
function hasFields(value: unknown): value is object {
  return isPlainObject(value) || (isRecord(value) && (value.constructor as unknown) === Object);
}

/**
 * Guards each part of a result that tRPC will stream: an async iterable or a Promise that is the
 * result or a direct field of it, and in the same way the parts of the values that those give.
 */
function guardStreamedParts(data: unknown, client: Client): unknown {
  if (isAwaited(data)) {
    const part = (async () => guardStreamedParts(await data, client))().catch((error: unknown) => {
      throw forTrpc(error);
    });
    // With a slow client, tRPC may await the part only after it has rejected.
    part.catch(() => undefined);
    return part;
  }
  if (isAsyncIterable(data)) return guardedForClient(data, client);
  const entries = hasFields(data) ? Object.entries(data) : [];
  if (!entries.some(([, part]) => isStreamed(part))) return data;
  return Object.fromEntries(
    entries.map(([key, part]) => [key, isStreamed(part) ? guardStreamedParts(part, client) : part]),
  );
}

/**
 * Prepares a procedure's result for tRPC. A stream in it runs as the user in scope, and ends when
 * that user expires or is revoked.
 */
export function resultFor(data: unknown, client: Client): unknown {
  const { isSubscription } = client;
  // A query may also return a record that happens to have a `subscribe` method.
  const isObservable = hasMethod(data, 'subscribe') && (isSubscription || hasMethod(data, 'pipe'));
  if (!isObservable) return guardStreamedParts(data, client);
  const stream = new Observable((subscriber) =>
    (data as Subscribable<unknown>).subscribe(subscriber),
  );
  // tRPC's transports would queue an Observable's values without a limit.
  if (isSubscription && client.signal)
    return guardedForClient(new ObservableIterator(stream, client.maxPending), client);
  const call = bareCall(currentScope());
  const guarded = guardObservable(stream, CHECK, () => call).pipe(
    catchError((error: unknown) => {
      throw forTrpc(error);
    }),
  );
  return isSubscription
    ? observable((observer) => guarded.subscribe(observer))
    : guarded.pipe(map((value) => inScope(call.owner, () => guardStreamedParts(value, client))));
}
