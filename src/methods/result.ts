import type { Interface } from 'node:readline';
import type { Readable } from 'node:stream';
import { isObservable } from 'rxjs';
import { isPromise } from '../foundation/built-ins.js';
import { iterableOf } from '../streams/adapters/guarded-iterable.js';
import { asGuarded, type GuardedSource } from '../streams/adapters/guarded-source.js';
import { watchUnread } from '../streams/adapters/unread.js';
import type { ValueCheck } from '../streams/adapters/values.js';
import type { Check, WatchCheck } from '../streams/checks.js';
import { ownerCanEnd } from '../core/lifetime.js';
import { bareCall, type Call } from '../core/call.js';
import type { AccessDeniedError } from '../foundation/errors.js';
import { GUARDED, isObject, isPlainPromise, isThenable, tagOf } from '../foundation/type-checks.js';
import { currentScope } from '../identity/scope.js';
import { LIFETIME, lifetimeBeside } from '../streams/lifetime-check.js';
import { isIterator } from '../streams/sources/cursor.js';
import { ixPrototypeOf } from '../streams/sources/ix-iterable.js';
import {
  destroyWithError,
  discardBuffered,
  nodeWrapperStream,
} from '../streams/sources/node-wrapper.js';
import { isNodeStream } from '../streams/sources/node-stream.js';
import { isReadline } from '../streams/sources/readline.js';
import { takeResult } from '../streams/sources/recipient.js';
import type { Source } from '../streams/sources/source.js';
import { borrowSource, isSource } from '../streams/sources/take.js';
import { webWrapperStream, type WebController } from '../streams/sources/web-wrapper.js';
import { isWebStream } from '../streams/sources/web-stream.js';
import { endWithOwner } from './end-with-owner.js';
import { iterables, observables } from './layers.js';
import { forwardMembers, refuseMembers } from './result-members.js';
import { requireData } from './watched-value.js';

/** The checks for a stream that a function has returned, nearest to the source first. */
export interface ResultChecks {
  readonly each: readonly ValueCheck[];
  readonly watches: readonly WatchCheck[];
  readonly call: Call;
}

const ITERATOR_METHODS = ['next', 'return', 'throw'];

function hasRules({ each, watches }: ResultChecks): boolean {
  return each.length + watches.length > 0;
}

/** A stream with no rule for its elements gets a check that only ends it with its owner. */
function layersOf({ each, watches }: ResultChecks): Check[] {
  return [...(each.length > 0 ? each : [lifetimeBeside(watches.at(-1))]), ...watches];
}

function guardedSource(source: Source, checks: ResultChecks): GuardedSource {
  return asGuarded(iterables.guard(source, layersOf(checks), checks.call));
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
      const [isGranted, error] = change;
      if (!isGranted) denied(error, check.whenDenied === 'error' && !check.onDenied);
      return check.onChange?.(...change);
    };
    return { ...check, onChange };
  });
  return { ...checks, watches };
}

function guardNodeStream(original: Readable, source: Source, checks: ResultChecks): Readable {
  // With no rule to check, the stream gets no wrapper stream: a socket, for example, may have to
  // stay a socket.
  if (!hasRules(checks)) {
    if (!original.destroyed && ownerCanEnd(checks.call)) endWithOwner(original, checks.call);
    return original;
  }
  const listening = withDenialListener(checks, (error, ends) => {
    if (ends) destroyWithError(stream, error);
    else discardBuffered(stream);
  });
  const iterator = guardedSource(source, listening).iterate();
  const stream = nodeWrapperStream(iterator, original, checks.each.length === 0);
  endWithOwner(stream, checks.call);
  return stream;
}

/** Tells the listeners of the error, or they would take the closing for the end of the input. */
function failReadline(lines: Interface, error: unknown): void {
  // Even a closed interface emits the rest of a chunk.
  lines.removeAllListeners('line');
  const closed = Reflect.get(lines, 'closed') === true;
  if (!closed && lines.listenerCount('error') > 0) lines.emit('error', error);
}

function failWebStream(controller: WebController, error: unknown): void {
  controller.error(error);
}

function guardWebStream(
  original: ReadableStream<unknown>,
  source: Source,
  checks: ResultChecks,
): unknown {
  let controller: WebController | undefined;
  const listening = withDenialListener(checks, (error, ends) => {
    if (ends) controller?.error(error);
  });
  // A fallback from `onDenied` need not be bytes, so the wrapper stream is then not a byte stream.
  const hasFallbacks = [...checks.each, ...checks.watches].some(
    (check) => check.role !== 'filter' && check.onDenied,
  );
  return webWrapperStream(
    guardedSource(source, listening).iterate(),
    hasFallbacks ? undefined : original,
    (own) => watchUnread((controller = own), LIFETIME, checks.call, failWebStream),
  );
}

/** The members by which a cursor or a page is iterated. They read from `guarded`. */
function readingMembers(original: object, guarded: GuardedSource): PropertyDescriptorMap {
  const members = Object.getOwnPropertyDescriptors(iterableOf(guarded, Object.prototype));
  const keys = [GUARDED, Symbol.asyncIterator, ...(isIterator(original) ? ITERATOR_METHODS : [])];
  return Object.fromEntries(
    keys.map((key) => [key, { ...Reflect.get(members, key), enumerable: false }]),
  );
}

/** What the caller gets in place of a cursor, a page or a lazy query. */
function withMembers(original: object, own: PropertyDescriptorMap, checks: ResultChecks): object {
  const { each, call } = checks;
  // An object with no prototype takes many members much faster, so the prototype is set last.
  const guarded = Object.create(null, own) as object;
  if (hasRules(checks)) refuseMembers(guarded, original, call, each.length === 0);
  else forwardMembers(guarded, original, call, (result) => guardResult(result, checks));
  return Object.setPrototypeOf(guarded, hasRules(checks) ? Object.prototype : original) as object;
}

function guardIterable(original: object, source: Source, checks: ResultChecks): object {
  // This watch comes first, so that the error is emitted before the interface is closed.
  if (isReadline(original) && !(GUARDED in original))
    watchUnread(original, LIFETIME, checks.call, failReadline);
  const guarded = guardedSource(source, checks);
  if (tagOf(original) === 'AsyncGenerator' && Object.keys(original).length === 0)
    return guarded.iterate();
  const ix = ixPrototypeOf(original);
  if (ix) return iterableOf(guarded, ix);
  return withMembers(original, readingMembers(original, guarded), checks);
}

/**
 * Guards a function's result or argument. For a stream, it returns a stream of the same sort that
 * is checked, runs as the owner and ends with the owner. Any other value is returned as it is.
 */
export function guardResult(value: unknown, checks: ResultChecks): unknown {
  if (!isObject(value)) return value;
  const { watches, call } = checks;
  if (isObservable(value)) return observables.guard(value, layersOf(checks), call);
  if (!isSource(value)) {
    if (value === call.target) return value;
    if (watches.length > 0) requireData(value, call);
    // A library's own kind of Promise, such as a query, may still give a stream.
    const isLazy = isThenable(value) && !isPlainPromise(value);
    return isLazy && ownerCanEnd(call) ? withMembers(value, {}, checks) : value;
  }
  // An argument, or the `this` that a method returns for chaining, was not made for this call.
  const isBorrowed = value === call.target || call.args.includes(value);
  if (isBorrowed && !hasRules(checks)) return value;
  const isUnwrapped = isNodeStream(value) && !hasRules(checks);
  const source = isBorrowed ? borrowSource(value) : takeResult(value, call, isUnwrapped);
  if (isNodeStream(value)) return guardNodeStream(value, source, checks);
  if (isWebStream(value)) return guardWebStream(value, source, checks);
  return guardIterable(value, source, checks);
}

/** Makes a result that is a stream, or a Promise of one, end with the user in scope. */
export function endWithCaller(result: unknown): unknown {
  const checks = { each: [], watches: [], call: bareCall(currentScope()) };
  const guard = (value: unknown): unknown => guardResult(value, checks);
  return isPromise(result) ? result.then(guard) : guard(result);
}
