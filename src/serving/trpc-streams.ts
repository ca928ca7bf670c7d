import { observable } from '@trpc/server/observable';
import { Observable, type Subscribable } from 'rxjs';
import { GuardedSource } from '../adapters/iterable.js';
import { guardObservable } from '../adapters/push.js';
import { bareCall } from '../evaluation/call.js';
import { onAbort } from '../foundation/abort.js';
import { isPromise } from '../foundation/built-ins.js';
import { startTimer } from '../foundation/clock.js';
import { hasMethod, isAsyncIterable, isPlainObject } from '../foundation/shapes.js';
import { currentScope } from '../identity/scope.js';
import { LIFETIME } from '../methods/layers.js';
import { closeFailed } from '../sources/clean-up.js';
import { DONE, type Step } from '../sources/source.js';
import { takeSource } from '../sources/take.js';
import { ClientOpening } from './client-opening.js';
import { Queued } from './queued.js';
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
}

const CHECK = { ...LIFETIME, name: 'streamAuthz' };
const MOST_UNSENT_BYTES = 2 ** 20;
/** A WebSocket has no event for having drained. */
const POLL_MS = 20;

function served(stream: object, { signal, socket }: Client): AsyncIterableIterator<unknown> {
  const opening = new ClientOpening();
  const call = bareCall(currentScope());
  const iterator = new GuardedSource(takeSource(stream), CHECK, () => call).iterate();
  let closed = false;
  const close = (cutShort = true): Promise<Step> => {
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
        return step;
      } catch (error) {
        abort();
        if (signal?.aborted) return DONE;
        throw forTrpc(error);
      }
    },
    return: () => close(!closed),
  };
}

function isLater(value: unknown): boolean {
  return isAsyncIterable(value) || isPromise(value);
}

/** tRPC streams an iterable or a Promise, both as a result and as a field of one. */
function withParts(data: unknown, client: Client): unknown {
  if (isAsyncIterable(data)) return served(data, client);
  if (isPromise(data)) {
    return data.then(
      (value) => withParts(value, client),
      (error: unknown) => {
        throw forTrpc(error);
      },
    );
  }
  if (!isPlainObject(data) || !Object.values(data).some(isLater)) return data;
  const entries = Object.entries(data);
  return Object.fromEntries(
    entries.map(([key, part]) => [key, isLater(part) ? withParts(part, client) : part]),
  );
}

/** A procedure's result. If that is a stream, it runs as the user in scope and ends with that user. */
export function resultFor(data: unknown, isSubscription: boolean, client: Client): unknown {
  if (!isSubscription || !hasMethod(data, 'subscribe')) return withParts(data, client);
  const stream = new Observable((subscriber) =>
    (data as Subscribable<unknown>).subscribe(subscriber),
  );
  // tRPC's transports would queue an Observable's values without a limit.
  if (client.signal) return served(new Queued(stream, client.maxPending), client);
  const call = bareCall(currentScope());
  return observable((observer) =>
    guardObservable(stream, CHECK, () => call).subscribe({
      ...observer,
      error(error: unknown) {
        observer.error(forTrpc(error));
      },
    }),
  );
}
