// Safety net. Tells from a result's members that it needs more care than its rules ask for: it runs
// code when it is read, or it keeps emitting after a call under `whileAuthorized` has ended. It
// misses a hand-written iterator, which then runs as its reader, and other kinds of results that
// keep emitting.
// The sound form is to return the Observable or the generator itself.
import { EventEmitter } from 'node:events';
import { isObservable } from 'rxjs';
import { hasMethod, isGenerator, isThenable, tagOf } from '../foundation/type-checks.js';
import { warn } from '../foundation/warn.js';
import { isIx } from '../streams/sources/ix-iterable.js';
import { isNodeStream } from '../streams/sources/node-stream.js';
import { isSource } from '../streams/sources/take.js';
import type { ResultChecks } from './result-proxy.js';

/** Whether reading the value runs code, which must run as the owner whoever reads. */
export function runsWhenRead(value: object): boolean {
  if (!isSource(value) || isThenable(value) || isNodeStream(value)) return false;
  const iterate: unknown = Reflect.get(value, Symbol.asyncIterator);
  return (
    isGenerator(value) ||
    isIx(value) ||
    tagOf(Object(iterate) as object) === 'AsyncGeneratorFunction'
  );
}

/** Whether a value that is not a stream looks as if it will keep emitting after the call. */
function keepsEmitting(value: object): boolean {
  if (value instanceof EventEmitter || value instanceof Response) return true;
  const held = Object.values(Object.getOwnPropertyDescriptors(value));
  return (
    hasMethod(value, 'subscribe') ||
    held.some(({ value }) => isSource(value) || isObservable(value))
  );
}

const warned = new WeakSet<object>();

/** Warns, once for each method, of a result that `whileAuthorized` cannot watch. */
export function warnIfUnwatched(value: object, { watches, call }: ResultChecks): void {
  const watch = watches[0];
  if (!watch || warned.has(watch) || Array.isArray(value) || ArrayBuffer.isView(value)) return;
  if (!keepsEmitting(value)) return;
  warned.add(watch);
  warn(
    `whileAuthorized on ${call.method ?? 'a function'} covers the call, but not what its result ` +
      'gives later. Return the Observable or async iterable itself.',
  );
}
