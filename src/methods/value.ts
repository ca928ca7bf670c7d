import { concatMap, defer, firstValueFrom, from, of, type Observable } from 'rxjs';
import type { Call } from '../engine/call.js';
import { ConfigurationError } from '../foundation/errors.js';
import { isPlainPromise, isThenable, tagOf } from '../foundation/shapes.js';
import { inScope } from '../identity/scope.js';
import { filterValue, guardStream } from './filterable.js';
import { guardEach, push } from './flavour.js';
import { enclose, filterArguments, LIFETIME, type Invocation } from './invocation.js';
import type { Declaration, Plan } from './plan.js';

/** What the checks before the body give: the call to make, or `onDenied`'s stand-in. */
class Permit {
  constructor(readonly call: Call) {}
}

function permit(invocation: Invocation): Observable<unknown> {
  return filterArguments(invocation).pipe(
    concatMap((call) => enclose(push, of(new Permit(call)), invocation.plan.preAuthorize, call)),
  );
}

/** `whileAuthorized` for one value: it cannot be dropped, and a body must not run twice. */
function watchesOf(plan: Plan): Declaration[] {
  return plan.whileAuthorized.map((watch) => ({
    ...watch,
    stage: { ...watch.stage, whenDenied: 'error' },
  }));
}

/** Streams that are wrapped even with no rule for their elements. A Readable may be a socket. */
function isPlainStream(value: unknown): boolean {
  if (push.is(value)) return true;
  const tag = typeof value === 'object' && value !== null ? tagOf(value) : undefined;
  return tag === 'AsyncGenerator' || tag === 'AsyncIterableX';
}

/** Applies the checks after the body to what it gave, going by what that is. */
function checkResult(result: unknown, plan: Plan, call: Call): Observable<unknown> {
  const after = [...plan.postFilter, ...plan.postAuthorize];
  if (after.length + plan.whileAuthorized.length > 0 || isPlainStream(result)) {
    const stream = guardStream(result, (flavour, source) => {
      const checked = guardEach(flavour, source, after.length > 0 ? after : [LIFETIME], call);
      return enclose(flavour, checked, plan.whileAuthorized, call);
    });
    if (stream) return of(stream);
  }
  return filterValue(result, plan.postFilter, call).pipe(
    concatMap((kept) => guardEach(push, of(kept), plan.postAuthorize, call)),
  );
}

function checkPromised(result: unknown, plan: Plan, call: Call): Observable<unknown> {
  return from(Promise.resolve(result)).pipe(concatMap((value) => checkResult(value, plan, call)));
}

/** Runs a function that returns a Promise. */
export function promiseOf(invocation: Invocation): Promise<unknown> {
  const { plan, call, body } = invocation;
  const result = permit(invocation).pipe(
    concatMap((given) => {
      if (!(given instanceof Permit)) return of(given);
      return checkPromised(inScope(call.owner, body, given.call), plan, given.call);
    }),
  );
  return firstValueFrom(enclose(push, result, watchesOf(plan), call));
}

function immediately(step: Observable<unknown>, method: string): unknown {
  let outcome: (() => unknown) | undefined;
  step
    .subscribe({
      next: (value) => (outcome = () => value),
      error: (error: unknown) =>
        (outcome = () => {
          throw error;
        }),
    })
    .unsubscribe();
  if (outcome) return outcome();
  throw new ConfigurationError(
    `The rule of ${method}`,
    'an answer that must be awaited, for a method whose return kind is unknown',
    "Make the method async, decorate it from 'stream-authz/rxjs' or 'stream-authz/ix', " +
      'or set returns in its secureObject entry.',
  );
}

/** Runs a function of unknown kind: checks at the call, and throws on a denial. */
export function checkedAtCall(invocation: Invocation): unknown {
  const { plan, call, body } = invocation;
  const given = immediately(enclose(push, permit(invocation), watchesOf(plan), call), call.method);
  if (!(given instanceof Permit)) return given;
  const result = body(given.call);
  if (!isThenable(result)) {
    return immediately(
      defer(() => checkResult(result, plan, given.call)),
      call.method,
    );
  }
  // A query builder is thenable too, and awaiting it would run it: leave it be if no rule needs it.
  const watches = watchesOf(plan);
  const needed = plan.postFilter.length + plan.postAuthorize.length + watches.length > 0;
  if (!needed && !isPlainPromise(result)) return result;
  return firstValueFrom(enclose(push, checkPromised(result, plan, given.call), watches, call));
}
