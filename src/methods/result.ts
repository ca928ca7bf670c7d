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
import {
  destroyWithError,
  discardBuffered,
  nodeWrapperStream,
} from '../streams/sources/node-wrapper.js';
import { isNodeStream } from '../streams/sources/node-stream.js';
import { isReadline } from '../streams/sources/readline.js';
import { isSource, takeSource } from '../streams/sources/take.js';
import { webWrapperStream, type WebController } from '../streams/sources/web-wrapper.js';
import { isWebStream } from '../streams/sources/web-stream.js';
import { endWithOwner } from './end-with-owner.js';
import {
  guardOutermostFirst,
  guardInnermostFirst,
  iterables,
  LIFETIME,
  observables,
  type StreamOperations,
} from './layers.js';
import { runsWhenRead, warnIfUnwatched } from './result-kinds.js';
import { isScalar, ResultProxy, type ResultChecks } from './result-proxy.js';

function withChecks<S>(
  operations: StreamOperations<S>,
  source: S,
  { each, watches, call }: ResultChecks,
): S {
  const checked = guardInnermostFirst(
    operations,
    source,
    each.length > 0 ? each : [LIFETIME],
    call,
  );
  return guardOutermostFirst(operations, checked, watches, call);
}

function guardedSource(value: object, checks: ResultChecks): GuardedSource {
  return asGuarded(withChecks(iterables, takeSource(value), checks));
}

/**
 * A copy of the checks that calls `denied` when `whileAuthorized` denies, and says whether that
 * ends the stream.
 */
function withDenialListener(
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
  // With no rule to check, the stream gets no wrapper stream: a socket, for example, may have to
  // stay a socket.
  if (!checked && original.destroyed) return original;
  let stream = original;
  if (checked) {
    const listening = withDenialListener(checks, (error, ends) => {
      if (ends) destroyWithError(stream, error);
      else discardBuffered(stream);
    });
    const shows = checks.each.length > 0 ? isScalar : () => true;
    stream = nodeWrapperStream(guardedSource(original, listening).iterate(), original, shows);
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
  const listening = withDenialListener(checks, (error, ends) => {
    if (ends) controller?.error(error);
  });
  // A fallback from `onDenied` need not be bytes, so the wrapper stream is then not a byte stream.
  const hasFallbacks = [...checks.each, ...checks.watches].some(
    (check) => check.role !== 'filter' && check.onDenied,
  );
  return webWrapperStream(
    guardedSource(original, listening).iterate(),
    hasFallbacks ? undefined : original,
    (own) => watchUnread((controller = own), LIFETIME, checks.call, failWebStream),
  );
}

/**
 * Guards a function's result or argument. For a stream, it returns a stream of the same sort that
 * is checked, runs as the owner and ends with the owner. Any other value is returned as it is.
 */
export function guardResult(value: unknown, checks: ResultChecks): unknown {
  if (!isObject(value)) return value;
  if (isObservable(value)) return withChecks(observables, value, checks);
  // A library's own kind of Promise, such as a query, may still give a stream.
  if (!isSource(value) && !(isThenable(value) && !isPlainPromise(value))) {
    if (checks.watches.length > 0) warnIfUnwatched(value, checks);
    return value;
  }
  const { each, watches, call } = checks;
  const checked = each.length + watches.length > 0;
  // A method that returns `this` for chaining has not made a stream for this call.
  if (!checked && value === call.target) return value;
  if (isNodeStream(value)) return guardNodeStream(value, checks, checked);
  if (!checked && !ownerCanEnd(call) && !runsWhenRead(value)) return value;
  if (isWebStream(value)) return guardWebStream(value, checks);
  if (isSource(value)) {
    // The error must be emitted before the interface closes, or its listeners would think that the
    // input was complete.
    if (isReadline(value)) watchUnread(value, LIFETIME, call, emitError);
    const guarded = guardedSource(value, checks);
    const bare = tagOf(value) === 'AsyncGenerator' && Object.keys(value).length === 0;
    return bare ? guarded.iterate() : new ResultProxy(value, guarded, checks, guardResult).proxy;
  }
  return new ResultProxy(value, undefined, checks, guardResult).proxy;
}

/**
 * If the result is a stream, or a Promise of one, makes that stream end with the user who is in
 * scope.
 */
export function endWithCaller(result: unknown): unknown {
  const checks = { each: [], watches: [], call: bareCall(currentScope()) };
  const guard = (value: unknown): unknown => guardResult(value, checks);
  return isPromise(result) ? result.then(guard) : guard(result);
}
