import { concatMap, defer, firstValueFrom, from, map, of, tap, type Observable } from 'rxjs';
import type { Call } from '../engine/call.js';
import { ConfigurationError } from '../foundation/errors.js';
import { isPlainPromise, isThenable } from '../foundation/shapes.js';
import { inScope } from '../identity/scope.js';
import { discard } from '../sources/take.js';
import { filterValue, isStream } from './filterable.js';
import { enclose, forOneValue, guardEach, push } from './flavour.js';
import { filterArguments, type Invocation } from './invocation.js';
import type { Plan } from './plan.js';
import { guardResult } from './result.js';

/** What the checks before the body give: the call to make, or `onDenied`'s stand-in. */
class Permit {
  constructor(readonly call: Call) {}
}

function permit(invocation: Invocation): Observable<unknown> {
  const admissions = forOneValue(invocation.plan.preAuthorize);
  return filterArguments(invocation).pipe(
    concatMap((call) => enclose(push, of(new Permit(call)), admissions, call)),
  );
}

/** Applies the checks after the body to what it gave, going by what that is. */
function checkResult(result: unknown, plan: Plan, call: Call): Observable<unknown> {
  const { postFilter, postAuthorize, whileAuthorized: watches } = plan;
  if (isStream(result)) {
    return of(guardResult(result, { each: [...postFilter, ...postAuthorize], watches, call }));
  }
  return filterValue(result, postFilter, call).pipe(
    concatMap((kept) => guardEach(push, of(kept), forOneValue(postAuthorize), call)),
    map((value) => {
      if (value === result) return guardResult(value, { each: [], watches, call });
      discard(result);
      return value;
    }),
  );
}

/** Gives the outcome of `steps`, and frees what the body gave if that does not reach the caller. */
function settle(
  { plan, call }: Invocation,
  steps: (check: (result: unknown, call: Call) => Observable<unknown>) => Observable<unknown>,
): Promise<unknown> {
  let given: unknown;
  let checked: unknown;
  let over = false;
  const check = (result: unknown, filtered: Call): Observable<unknown> => {
    const promise = Promise.resolve(result);
    const arrived = (value: unknown): void => {
      if (over) discard(value);
      else given = value;
    };
    promise.then(arrived, () => undefined);
    return from(promise).pipe(
      concatMap((value) => checkResult(value, plan, filtered)),
      tap((value) => (checked = value)),
    );
  };
  const outcome = enclose(push, steps(check), forOneValue(plan.whileAuthorized), call);
  const end = (value: unknown): void => {
    over = true;
    if (value !== checked) discard(given);
  };
  return firstValueFrom(outcome.pipe(tap({ next: end, error: end })));
}

/** Runs a function that returns a Promise. */
export function promiseOf(invocation: Invocation): Promise<unknown> {
  const { call, body } = invocation;
  return settle(invocation, (check) =>
    permit(invocation).pipe(
      concatMap((given) =>
        given instanceof Permit
          ? check(inScope(call.owner, body, given.call), given.call)
          : of(given),
      ),
    ),
  );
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
  const watches = forOneValue(plan.whileAuthorized);
  const given = immediately(enclose(push, permit(invocation), watches, call), call.method);
  if (!(given instanceof Permit)) return given;
  const result = body(given.call);
  if (!isThenable(result)) {
    try {
      const checks = defer(() => checkResult(result, plan, given.call));
      return immediately(checks, call.method);
    } catch (error) {
      discard(result);
      throw error;
    }
  }
  // A query builder is thenable too, and awaiting it would run it: leave it be if no rule needs it.
  const needed = plan.postFilter.length + plan.postAuthorize.length + watches.length > 0;
  if (!needed && !isPlainPromise(result)) {
    return guardResult(result, { each: [], watches: [], call: given.call });
  }
  return settle(invocation, (check) => check(result, given.call));
}
