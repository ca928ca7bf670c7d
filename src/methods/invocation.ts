import { concatMap, defer, map, of, type Observable } from 'rxjs';
import type { Call } from '../engine/call.js';
import { ConfigurationError } from '../foundation/errors.js';
import { refuse } from '../foundation/validate.js';
import { discard } from '../sources/take.js';
import { filterValue } from './filterable.js';
import { enclose, guardEach, LIFETIME, type Flavour } from './flavour.js';
import type { Declaration, Plan } from './plan.js';

/** One call of a secured function. */
export interface Invocation {
  readonly plan: Plan;
  readonly call: Call & { readonly method: string };
  /** Runs the original function with the call's arguments and `this`. */
  readonly body: (call: Call) => unknown;
}

/** Which of `count` arguments a `preFilter` filters. */
export function argumentIndex({ argument }: Declaration, count: number, method = ''): number {
  if (argument !== undefined || count <= 1) return argument ?? 0;
  const fix = 'Say which one to filter, such as { argument: 0 }.';
  throw new ConfigurationError(`preFilter of ${method}`, `${count} arguments`, fix);
}

/** Gives the call with its arguments filtered. */
export function filterArguments({ plan, call }: Invocation): Observable<Call> {
  const filterOne = (before: Call, filter: Declaration): Observable<Call> => {
    const index = argumentIndex(filter, before.args.length, before.method);
    return filterValue(before.args[index], [filter], before).pipe(
      map((kept) => ({ ...before, args: Object.freeze(before.args.with(index, kept)) })),
    );
  };
  return plan.preFilter.reduce(
    (calls, filter) => calls.pipe(concatMap((before) => filterOne(before, filter))),
    defer(() => of<Call>(call)),
  );
}

/** The whole guarded stream of a function that returns one. The body runs when the stream starts. */
export function streamOf<S>(flavour: Flavour<S>, invocation: Invocation): S {
  const { plan, call, body } = invocation;
  const authorized = (filtered: Call): S => {
    const source = flavour.defer(() => {
      const result = body(filtered);
      const stream = flavour.take(result);
      if (stream) return stream;
      discard(result);
      const fix = `It was secured as returning ${flavour.name}: return one, or import from the entry for its kind.`;
      return refuse(`The result of ${call.method}`, result, fix);
    });
    const checked = guardEach(
      flavour,
      source,
      [...plan.postFilter, ...plan.postAuthorize],
      filtered,
    );
    return enclose(flavour, checked, plan.preAuthorize, filtered);
  };
  if (plan.preFilter.length === 0) {
    return enclose(flavour, authorized(call), plan.whileAuthorized, call);
  }
  const stream = flavour.after(filterArguments(invocation), authorized);
  return enclose(flavour, flavour.guard(stream, LIFETIME.stage, call), plan.whileAuthorized, call);
}
