import { Observable } from 'rxjs';
import type { Call } from '../core/call.js';
import { throwConfigError } from '../foundation/validate.js';
import { lifetimeBeside } from '../streams/lifetime-check.js';
import { freeUnusedResult } from '../streams/sources/recipient.js';
import { Checklist } from './checklist.js';
import type { StreamOperations } from './layers.js';
import type { Body, Plan } from './plan.js';
import { catchArgumentErrors } from './stream-arguments.js';

/** Emits the call with its arguments filtered. */
function filterArguments({ preFilters }: Plan, call: Call): Observable<Call> {
  return new Observable((subscriber) => {
    const checklist = new Checklist(preFilters, call);
    subscriber.add(checklist.cancel.bind(checklist));
    const done = (): void => {
      subscriber.next(checklist.call);
      subscriber.complete();
    };
    checklist.finish(done, subscriber.error.bind(subscriber));
  });
}

/**
 * The whole guarded stream of a function that returns one. The body runs when the stream starts.
 */
export function securedStream<S>(
  operations: StreamOperations<S>,
  plan: Plan,
  call: Call,
  body: Body,
): S {
  const run = catchArgumentErrors(call.args, body);
  const authorized = (filtered: Call): S => {
    const source = operations.defer(() => {
      const result = run(filtered);
      const stream = operations.take(result, call);
      if (stream) return stream;
      freeUnusedResult(result, call);
      const fix = `It was secured as returning ${operations.name}: return one, or import from the entry for its kind.`;
      return throwConfigError(`The result of ${call.method ?? 'a function'}`, result, fix);
    });
    return operations.guard(source, [...plan.each, ...plan.starts], filtered);
  };
  if (plan.preFilters.length === 0) return operations.guard(authorized(call), plan.watches, call);
  const stream = operations.after(filterArguments(plan, call), authorized);
  const lifetime = lifetimeBeside(plan.watches.at(-1) ?? plan.each[0]);
  return operations.guard(stream, [lifetime, ...plan.watches], call);
}
