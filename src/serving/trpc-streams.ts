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
import { LIFETIME } from '../methods/layers.js';
import { closeFailed } from '../streams/sources/clean-up.js';
import { DONE, type IteratorStep } from '../streams/sources/source.js';
import { takeSource } from '../streams/sources/take.js';
import { ClientOpening } from './client-opening.js';
import { ObservableIterator } from './observable-iterator.js';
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
const MOST_UNSENT_BYTES = 2 ** 20;
/** A WebSocket has no event for having drained. */
const POLL_MS = 20;

function served(stream: object, client: Client): AsyncIterableIterator<unknown> {
  const { signal, socket } = client;
  const opening = new ClientOpening();
  const call = bareCall(currentScope());
  const iterator = new GuardedSource(takeSource(stream), CHECK, () => call).iterate();
  let closed = false;
  const close = (cutShort = true): Promise<IteratorStep> => {
    closed = true;
    stopListening?.();
    const returned = iterator.return();
    opening.close(cutShort);
    return returned;
  };
  const abort = (): void => void close().catch(closeFailed);
  const stopListening = signal && onAbort(signal, abort);
  if (signal?.aborted) abort();
  const isBehind = (): boolean => !closed && !!socket && socket.bufferedAmount > MOST_UNSENT_BYTES;
  return {
    [Symbol.asyncIterator]() {
      return this;
    },
    async next() {
      while (isBehind()) await new Promise<void>((resolve) => startTimer(POLL_MS, resolve));
      try {
        const step = await opening.run(() => iterator.next());
        if (step.done && !closed) await close(false);
        // tRPC sends a subscription's elements as they are, and streams the parts of any other's.
        if (client.isSubscription) return step;
        return { ...step, value: inScope(call.owner, () => withParts(step.value, client)) };
      } catch (error) {
        abort();
        if (signal?.aborted) return DONE;
        throw forTrpc(error);
      }
    },
    return: () => close(!closed),
  };
}

/** What tRPC awaits. That includes a lazy query, which starts only when its `then` is called. */
const isAwaited = (value: unknown): boolean => hasMethods(value, 'then', 'catch');
const isLater = (value: unknown): boolean => isAsyncIterable(value) || isAwaited(value);

/** Whether tRPC looks at the value's fields. It does not look into an array or a class's instance. */
function hasFields(value: unknown): value is object {
  return isPlainObject(value) || (isRecord(value) && (value.constructor as unknown) === Object);
}

/** tRPC streams an iterable or a Promise that is a value or a direct field of one, and so on within those. */
function withParts(data: unknown, client: Client): unknown {
  if (isAwaited(data)) {
    const part = (async () => withParts(await data, client))().catch((error: unknown) => {
      throw forTrpc(error);
    });
    // With a slow client, tRPC may get to it only after it has rejected.
    part.catch(() => undefined);
    return part;
  }
  if (isAsyncIterable(data)) return served(data, client);
  const entries = hasFields(data) ? Object.entries(data) : [];
  if (!entries.some(([, part]) => isLater(part))) return data;
  return Object.fromEntries(
    entries.map(([key, part]) => [key, isLater(part) ? withParts(part, client) : part]),
  );
}

/** A procedure's result. If that is a stream, it runs as the user in scope and ends with that user. */
export function resultFor(data: unknown, client: Client): unknown {
  const { isSubscription } = client;
  // A query may also return a record that happens to have a `subscribe` method.
  const isObservable = hasMethod(data, 'subscribe') && (isSubscription || hasMethod(data, 'pipe'));
  if (!isObservable) return withParts(data, client);
  const stream = new Observable((subscriber) =>
    (data as Subscribable<unknown>).subscribe(subscriber),
  );
  // tRPC's transports would queue an Observable's values without a limit.
  if (isSubscription && client.signal)
    return served(new ObservableIterator(stream, client.maxPending), client);
  const call = bareCall(currentScope());
  const guarded = guardObservable(stream, CHECK, () => call).pipe(
    catchError((error: unknown) => {
      throw forTrpc(error);
    }),
  );
  return isSubscription
    ? observable((observer) => guarded.subscribe(observer))
    : guarded.pipe(map((value) => inScope(call.owner, () => withParts(value, client))));
}
