import { isObservable, type Observable } from 'rxjs';
import { asGuarded, type GuardedSource } from '../adapters/iterable.js';
import { iterableOf } from '../adapters/stream-object.js';
import { ConfigurationError } from '../foundation/errors.js';
import { tagOf } from '../foundation/shapes.js';
import type { Scope } from '../identity/scope.js';
import { ixPrototypeOf } from '../sources/ix-iterable.js';
import { pull, push } from './flavour.js';
import { streamOf, type Invocation } from './invocation.js';
import { promiseOf } from './value.js';

/** What a function returns, as the way to run a secured call of it. */
export type Kind = (invocation: Invocation) => unknown;

/** Returns a Promise. */
export const promiseKind: Kind = promiseOf;

/** Returns an Observable. */
export const observableKind: Kind = (invocation) => {
  const repeatAs = (owner: Scope): Observable<unknown> =>
    streamOf(push, { ...invocation, call: { ...invocation.call, owner, repeatAs } });
  return repeatAs(invocation.call.owner);
};

// A wrapper has at least one rule, so the outermost layer is always a guard.
function sourceOf(invocation: Invocation): GuardedSource {
  return asGuarded(streamOf(pull, invocation));
}

const generatorKind: Kind = (invocation) => sourceOf(invocation).iterate();

/** Returns some async iterable, of a sort that the wrapper cannot know before the body runs. */
export function iterableKind(prototype: object): Kind {
  return (invocation) => iterableOf(sourceOf(invocation), prototype);
}

/** The kind that `async` or `async *` declares. */
export function kindOfFunction(fn: object): Kind | undefined {
  const tag = tagOf(fn);
  if (tag === 'AsyncFunction') return promiseKind;
  return tag === 'AsyncGeneratorFunction' ? generatorKind : undefined;
}

/** The kind that a `design:returntype` declares. */
export function kindOfType(type: unknown): Kind | undefined {
  if (type === Promise) return promiseKind;
  const prototype: unknown = typeof type === 'function' ? type.prototype : undefined;
  if (typeof prototype !== 'object' || prototype === null) return undefined;
  if (isObservable(prototype)) return observableKind;
  const ix = ixPrototypeOf(prototype);
  return ix && iterableKind(ix);
}

/** The error for a plain function that does not tell what it returns. */
export function kindUnknown(method: string): ConfigurationError {
  return new ConfigurationError(
    `Securing ${method}`,
    'a plain function, which does not tell what it returns',
    "If it returns an Observable, import from 'stream-authz/rxjs'; if an async iterable, from " +
      "'stream-authz/ix'; if a Promise, mark it async.",
  );
}
