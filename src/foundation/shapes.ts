import { isObservable, type Observable } from 'rxjs';

function hasMethod(value: unknown, key: PropertyKey): boolean {
  if ((typeof value !== 'object' || value === null) && typeof value !== 'function') return false;
  return typeof (value as Record<PropertyKey, unknown>)[key] === 'function';
}

/** Whether `await` would wait for the value. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return hasMethod(value, 'then');
}

/** Whether a Promise can be replaced by one that follows it, with no `cancel` or the like lost. */
export function isPlainPromise(value: unknown): value is Promise<unknown> {
  return (
    value instanceof Promise && value.constructor === Promise && Object.keys(value).length === 0
  );
}

/** Whether the value stands for one that comes later. */
export function isDeferred(value: unknown): value is PromiseLike<unknown> | Observable<unknown> {
  return isThenable(value) || isObservable(value);
}

/** Whether `for await` can read the value as a stream. */
export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return hasMethod(value, Symbol.asyncIterator);
}

/** Whether the value is a cursor, which can be read only once. */
export function isIterator(value: unknown): value is AsyncIterator<unknown> {
  return hasMethod(value, 'next');
}

/** Whether the value reads like a Node Readable, from any copy of the streams library. */
export function isNodeReadable(value: unknown): value is { destroy(): void } {
  return hasMethod(value, 'destroy') && hasMethod(value, 'read') && hasMethod(value, 'on');
}

/** Whether the value reads like a web ReadableStream. */
export function isWebReadable(value: unknown): value is ReadableStream<unknown> {
  return hasMethod(value, 'getReader') && hasMethod(value, 'cancel');
}

/** The value's `Symbol.toStringTag`, which tells async functions, generators and Ix apart. */
export function tagOf(value: object): unknown {
  return Reflect.get(value, Symbol.toStringTag);
}
