import type { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';
import { isObservable } from 'rxjs';
import { isPromise } from '../foundation/built-ins.js';
import { asGuarded, type GuardedSource } from '../streams/adapters/guarded-source.js';
import { watchUnread } from '../streams/adapters/unread.js';
import { ownerCanEnd } from '../core/lifetime.js';
import { bareCall } from '../core/call.js';
import type { AccessDeniedError } from '../foundation/errors.js';
import { isObject, isPlainPromise, isThenable, tagOf } from '../foundation/type-checks.js';
import { currentScope } from '../identity/scope.js';
import { cutOff, discardBuffered, nodeStreamOver } from '../streams/sources/node-wrapper.js';
import { isNodeStream } from '../streams/sources/node-stream.js';
import { isReadline } from '../streams/sources/readline.js';
import { isSource, takeSource } from '../streams/sources/take.js';
import { webStreamOver, type WebController } from '../streams/sources/web-wrapper.js';
import { isWebStream } from '../streams/sources/web-stream.js';
import { endWithOwner } from './end-with-owner.js';
import {
  enclose,
  guardEach,
  iterables,
  LIFETIME,
  observables,
  type StreamOperations,
} from './layers.js';
import { runsWhenRead, warnIfUnwatched } from './result-kinds.js';
import { isScalar, viewOfResult, type ResultChecks } from './result-view.js';

function layered<S>(
  operations: StreamOperations<S>,
  source: S,
  { each, watches, call }: ResultChecks,
): S {
  const checked = guardEach(operations, source, each.length > 0 ? each : [LIFETIME], call);
  return enclose(operations, checked, watches, call);
}

function guardedSource(value: object, checks: ResultChecks): GuardedSource {
  return asGuarded(layered(iterables, takeSource(value), checks));
}

/** The checks, with `denied` told of each denial, and of whether that ends the stream. */
function telling(
  checks: ResultChecks,
  denied: (error: unknown, ends: boolean) => void,
): ResultChecks {
  const watches = checks.watches.map((check) => {
    const onChange = (...change: [boolean, AccessDeniedError?]): unknown => {
      if (!change[0]) denied(change[1], check.whenDenied === 'error' && !check.onDenied);
      return check.onChange?.(...change);
    };
    return { ...check, onChange };
  });
  return { ...checks, watches };
}

function guardNodeStream(original: Readable, checks: ResultChecks, checked: boolean): Readable {
  // With no rule to put between it and its reader it stays itself, as a socket may need to.
  if (!checked && original.destroyed) return original;
  let stream = original;
  if (checked) {
    const told = telling(checks, (error, ends) => {
      if (ends) cutOff(stream, error);
      else discardBuffered(stream);
    });
    const shows = checks.each.length > 0 ? isScalar : () => true;
    stream = nodeStreamOver(guardedSource(original, told).iterate(), original, shows);
  }
  endWithOwner(stream, checks.call, checked);
  return stream;
}

function emitError(emitter: EventEmitter, error: unknown): void {
  const closed = Reflect.get(emitter, 'closed') === true;
  if (!closed && emitter.listenerCount('error') > 0) emitter.emit('error', error);
}

function failWebStream(controller: WebController, error: unknown): void {
  controller.error(error);
}

function guardWebStream(original: ReadableStream<unknown>, checks: ResultChecks): unknown {
  let controller: WebController | undefined;
  const told = telling(checks, (error, ends) => {
    if (ends) controller?.error(error);
  });
  // A stand-in from `onDenied` need not be bytes.
  const masks = [...checks.each, ...checks.watches].some(
    (check) => check.role !== 'filter' && check.onDenied,
  );
  return webStreamOver(
    guardedSource(original, told).iterate(),
    masks ? undefined : original,
    (own) => watchUnread((controller = own), LIFETIME, checks.call, failWebStream),
  );
}

/**
 * Gives what stands for a function's result or argument: if that is a stream, one of the same sort
 * which is checked, runs as the owner and ends with it; otherwise the value itself.
 */
export function guardResult(value: unknown, checks: ResultChecks): unknown {
  if (!isObject(value)) return value;
  if (isObservable(value)) return layered(observables, value, checks);
  // A library's own kind of Promise, such as a query, may still give a stream.
  if (!isSource(value) && !(isThenable(value) && !isPlainPromise(value))) {
    if (checks.watches.length > 0) warnIfUnwatched(value, checks);
    return value;
  }
  const { each, watches, call } = checks;
  const checked = each.length + watches.length > 0;
  // A fluent method's `this` is no stream of that call.
  if (!checked && value === call.target) return value;
  if (isNodeStream(value)) return guardNodeStream(value, checks, checked);
  if (!checked && !ownerCanEnd(call) && !runsWhenRead(value)) return value;
  if (isWebStream(value)) return guardWebStream(value, checks);
  if (isSource(value)) {
    // Ahead of its closing, which its listeners would take for the end of the input.
    if (isReadline(value)) watchUnread(value, LIFETIME, call, emitError);
    const guarded = guardedSource(value, checks);
    const bare = tagOf(value) === 'AsyncGenerator' && Object.keys(value).length === 0;
    return bare ? guarded.iterate() : viewOfResult(value, guarded, checks, guardResult);
  }
  return viewOfResult(value, undefined, checks, guardResult);
}

/** Has a stream that a function returns or resolves to end with the user who is in scope. */
export function endingWithCaller(result: unknown): unknown {
  const checks = { each: [], watches: [], call: bareCall(currentScope()) };
  const guard = (value: unknown): unknown => guardResult(value, checks);
  return isPromise(result) ? result.then(guard) : guard(result);
}
