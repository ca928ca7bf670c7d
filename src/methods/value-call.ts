import { firstValueFrom, Observable, of, tap } from 'rxjs';
import type { Call } from '../core/call.js';
import { ConfigurationError } from '../foundation/errors.js';
import { isObject, isPlainPromise, isThenable } from '../foundation/type-checks.js';
import { freeUnusedResult } from '../streams/sources/recipient.js';
import { Checklist, isStream } from './checklist.js';
import { whileWatched } from './layers.js';
import type { Body, Plan } from './plan.js';
import { guardResult } from './result.js';
import { catchArgumentErrors } from './stream-arguments.js';
import { requireData } from './watched-value.js';

/** The checks of a result. A stream has none here: its elements are checked as they come. */
function checklistFor(given: unknown, plan: Plan, call: Call): Checklist {
  return new Checklist(isStream(given) ? [] : plan.after, call, given);
}

/** What the caller gets of a result that has been through its checklist. */
function deliverChecked(
  given: unknown,
  { value, call, hasFallback }: Checklist,
  { each, watches }: Plan,
): unknown {
  if (value === given)
    return guardResult(given, { each: isStream(given) ? each : [], watches, call });
  freeUnusedResult(given, call);
  if (watches.length > 0 && !hasFallback) requireData(value, call);
  return value;
}

/** What the caller gets if no rule is about the result. A stream must still end with its owner. */
function deliverUnchecked(given: unknown, { each, watches }: Plan, call: Call): unknown {
  return isObject(given) ? guardResult(given, { each, watches, call }) : given;
}

/** The part of a call that has to wait: for a rule, or for the body and then a rule. */
class AwaitedCall {
  /** What the body gave, and what the caller gets for it. */
  given: unknown = undefined;
  result: unknown = undefined;
  private checklist: Checklist | undefined = undefined;
  private cancelled = false;

  constructor(
    private readonly plan: Plan,
    private readonly resolve: (result: unknown) => void,
    private readonly reject: (error: unknown) => void,
  ) {}

  /** Finishes the checks before the body, and then runs the body. */
  start(before: Checklist, body: Body): void {
    (this.checklist = before).finish(() => {
      if (before.hasFallback) this.resolve(before.value);
      else this.await(body(before.call), before.call);
    }, this.reject);
  }

  /** Waits for what the body returned, and then checks it. */
  await(returned: unknown, call: Call): void {
    const arrived = (given: unknown): void => {
      this.given = given;
      if (this.cancelled) {
        freeUnusedResult(given, call);
        return;
      }
      const after = (this.checklist = checklistFor(given, this.plan, call));
      const fail = (error: unknown): void => {
        freeUnusedResult(given, call);
        this.reject(error);
      };
      after.finish(() => {
        this.resolve((this.result = deliverChecked(given, after, this.plan)));
      }, fail);
    };
    Promise.resolve(returned).then(arrived, this.reject);
  }

  cancel(): void {
    this.cancelled = true;
    this.checklist?.cancel();
  }
}

/** Gives the outcome of the call that `begin` starts, which `whileAuthorized` can cut short. */
function promiseFor(
  plan: Plan,
  call: Call,
  begin: (awaited: AwaitedCall) => void,
): Promise<unknown> {
  if (plan.watches.length === 0) {
    return new Promise((resolve, reject) => {
      begin(new AwaitedCall(plan, resolve, reject));
    });
  }
  let awaited: AwaitedCall | undefined;
  const outcome = new Observable((subscriber) => {
    const resolve = subscriber.next.bind(subscriber);
    awaited = new AwaitedCall(plan, resolve, subscriber.error.bind(subscriber));
    subscriber.add(awaited.cancel.bind(awaited));
    begin(awaited);
  });
  // A result that is waiting for a recheck has to be closed if that recheck denies.
  const end = (value: unknown): void => {
    if (awaited?.result !== undefined && awaited.result !== value)
      freeUnusedResult(awaited.given, call);
  };
  return firstValueFrom(
    whileWatched(outcome, plan.watches, call).pipe(tap({ next: end, error: end })),
  );
}

/** Runs a function that returns a Promise. */
export function promisedCall(plan: Plan, call: Call, body: Body): Promise<unknown> {
  const before = new Checklist(plan.before, call);
  try {
    const granted = plan.watches.length === 0 && before.run() && !before.hasFallback;
    if (granted && plan.after.length === 0) {
      return Promise.resolve(body(before.call)).then((given) =>
        deliverUnchecked(given, plan, before.call),
      );
    }
    const run = granted ? body : catchArgumentErrors(call.args, body);
    return promiseFor(plan, call, (awaited) => {
      awaited.start(before, run);
    });
  } catch (error) {
    catchArgumentErrors(call.args, body);
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as thrown
    return Promise.reject(error);
  }
}

function cannotWait({ method = 'a function' }: Call): ConfigurationError {
  return new ConfigurationError(
    `The rule of ${method}`,
    'an answer that must be awaited, for a method whose return kind is unknown',
    "Make the method async, decorate it from 'stream-authz/rxjs' or 'stream-authz/ix', " +
      'or set returns in its secureObject entry. If it is async and another decorator wraps it, ' +
      'write @PreAuthorize on the method, below that decorator.',
  );
}

function runAtOnce(checklist: Checklist): Checklist {
  if (checklist.run()) return checklist;
  checklist.cancel();
  throw cannotWait(checklist.call);
}

const GRANTED_TO_RUN = Symbol('granted to run');

/** Asks `whileAuthorized` once. Returns `GRANTED_TO_RUN` or a fallback, or throws. */
function askWatches(plan: Plan, call: Call): unknown {
  let outcome = (): unknown => {
    throw cannotWait(call);
  };
  const error = (thrown: unknown): void => {
    outcome = () => {
      throw thrown;
    };
  };
  whileWatched(of(GRANTED_TO_RUN), plan.watches, call)
    .subscribe({ next: (value) => (outcome = () => value), error })
    .unsubscribe();
  return outcome();
}

/** Runs a function of unknown kind: checks at the call, and throws on a denial. */
export function checkedAtCall(plan: Plan, call: Call, body: Body): unknown {
  const answer = plan.watches.length > 0 ? askWatches(plan, call) : GRANTED_TO_RUN;
  if (answer !== GRANTED_TO_RUN) return answer;
  const { hasFallback, value, call: filtered } = runAtOnce(new Checklist(plan.before, call));
  if (hasFallback) return value;
  const given = body(filtered);
  if (isThenable(given)) return checkPromised(given, plan, filtered);
  if (plan.after.length === 0) return deliverUnchecked(given, plan, filtered);
  try {
    return deliverChecked(given, runAtOnce(checklistFor(given, plan, filtered)), plan);
  } catch (error) {
    freeUnusedResult(given, call);
    throw error;
  }
}

function checkPromised(given: PromiseLike<unknown>, plan: Plan, call: Call): unknown {
  if (plan.after.length + plan.watches.length === 0) {
    // Awaiting a query builder would run its query, and no rule here needs the result.
    if (!isPlainPromise(given)) return deliverUnchecked(given, plan, call);
    return given.then((value) => deliverUnchecked(value, plan, call));
  }
  const promise = Promise.resolve(given);
  const outcome = promiseFor(plan, call, (awaited) => {
    awaited.await(promise, call);
  });
  if (plan.watches.length > 0) {
    // The body has run, and `whileAuthorized` may deny before anything awaits its Promise.
    promise.catch(() => undefined);
    outcome.catch(freeUnusedResult.bind(undefined, promise, call));
  }
  return outcome;
}
