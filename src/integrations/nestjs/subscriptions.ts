import type { ExecutionContext } from '@nestjs/common';
import { runWith, type Authentication } from '../../index.js';
import { isObject, processWide } from '../../internals.js';
import { functionOf, type Handler } from './handlers.js';
import { rethrowFor } from './transport-errors.js';

const OPTIONS = 'graphql:subscription_options;';

/**
 * The subscriber for each GraphQL context. It is null if several users have shared the context,
 * which then identifies nobody.
 */
const subscribers = processWide(
  'nest subscribers',
  () => new WeakMap<object, Authentication | null>(),
);

/** Who subscribed with this GraphQL context. */
export function subscriberOf(context: unknown): Authentication | undefined {
  return (isObject(context) && subscribers.get(context)) || undefined;
}

/**
 * A subscription's events, read as its caller. The result is also an iterator, which Nest's
 * `filter` needs.
 */
export function eventsAsCaller(
  events: AsyncIterable<unknown>,
  caller: Authentication,
  call: ExecutionContext,
): AsyncIterableIterator<unknown> {
  const context = call.getArgByIndex<unknown>(2);
  if (isObject(context)) {
    const { name, level } = subscribers.has(context) ? { ...subscribers.get(context) } : caller;
    subscribers.set(context, name === caller.name && level === caller.level ? caller : null);
  }
  const iterator = runWith(caller, () => ({ of: events[Symbol.asyncIterator]() })).of;
  const step = (
    take: () => Promise<IteratorResult<unknown>> | IteratorResult<unknown>,
  ): Promise<IteratorResult<unknown>> =>
    runWith(caller, async () => take()).catch((error: unknown) => rethrowFor(call, error));
  return {
    next: () => step(() => iterator.next()),
    return: (value: unknown) => step(() => iterator.return?.(value) ?? { done: true, value }),
    throw: (error: unknown) =>
      step(() => {
        if (iterator.throw) return iterator.throw(error);
        throw error;
      }),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

type Callback = (this: unknown, ...args: unknown[]) => unknown;

function asSubscriber(callback: Callback | undefined): Callback | undefined {
  if (!callback) return undefined;
  return function (...args) {
    const subscriber = subscriberOf(args[2]);
    const call = (): unknown => callback.apply(this, args);
    return subscriber ? runWith(subscriber, call) : call();
  };
}

/** Makes the `filter` and `resolve` options of a subscription run as its subscriber. */
export function runCallbacksAsSubscriber(handler: Handler): void {
  const method = functionOf(handler);
  const options = Reflect.getMetadata(OPTIONS, method) as
    Record<string, Callback | undefined> | undefined;
  if (!options) return;
  const [filter, resolve] = [asSubscriber(options.filter), asSubscriber(options.resolve)];
  Reflect.defineMetadata(OPTIONS, { ...options, filter, resolve }, method);
}
