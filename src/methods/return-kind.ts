import { isObservable } from 'rxjs';
import { asGuarded, type GuardedSource } from '../streams/adapters/guarded-source.js';
import { iterableOf } from '../streams/adapters/guarded-iterable.js';
import type { Call } from '../core/call.js';
import { ConfigurationError } from '../foundation/errors.js';
import { tagOf } from '../foundation/type-checks.js';
import { ixPrototypeOf } from '../streams/sources/ix-iterable.js';
import { iterables, observables } from './layers.js';
import type { Body, Plan } from './plan.js';
import { securedStream } from './stream-call.js';
import { promisedCall } from './value-call.js';

/** Runs a secured call. There is one for each kind of result, such as a Promise. */
export type ReturnKind = (plan: Plan, call: Call, body: Body) => unknown;

/** Returns a Promise. */
export const promiseKind: ReturnKind = promisedCall;

/** Returns an Observable. */
export const observableKind: ReturnKind = (plan, call, body) =>
  securedStream(observables, plan, call, body);

// A wrapper has at least one rule, so the outermost layer is always a guard.
function securedSource(plan: Plan, call: Call, body: Body): GuardedSource {
  return asGuarded(securedStream(iterables, plan, call, body));
}

const generatorKind: ReturnKind = (plan, call, body) => securedSource(plan, call, body).iterate();

/** Returns some async iterable, of a sort that the wrapper cannot know before the body runs. */
export function iterableKind({ prototype }: { prototype: object }): ReturnKind {
  return (plan, call, body) => iterableOf(securedSource(plan, call, body), prototype);
}

/** The kind that `async` or `async *` declares. */
export function kindOfFunction(fn: object): ReturnKind | undefined {
  const tag = tagOf(fn);
  if (tag === 'AsyncFunction') return promiseKind;
  return tag === 'AsyncGeneratorFunction' ? generatorKind : undefined;
}

/** The kind that a `design:returntype` declares. */
export function kindOfType(type: unknown): ReturnKind | undefined {
  if (type === Promise) return promiseKind;
  const prototype: unknown = typeof type === 'function' ? type.prototype : undefined;
  if (typeof prototype !== 'object' || prototype === null) return undefined;
  if (isObservable(prototype)) return observableKind;
  const ix = ixPrototypeOf(prototype);
  return ix && iterableKind({ prototype: ix });
}

/** The error for a plain function that does not tell what it returns. */
export function kindUnknown(method: string): ConfigurationError {
  return new ConfigurationError(
    `Securing ${method}`,
    'a plain function, which does not tell what it returns',
    "If it returns an Observable, import from 'stream-authz/rxjs'; if an async iterable, from " +
      "'stream-authz/ix'; if a Promise or a value, mark it async, or wrap it: async (...args) => fn(...args).",
  );
}
