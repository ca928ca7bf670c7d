import { readWatch } from './watch-options.js';
import { isObservable, type Observable } from 'rxjs';
import { guardObservable } from '../adapters/push.js';
import type { Check } from '../checks.js';
import { throwConfigError } from '../../foundation/validate.js';
import type { Authentication } from '../../identity/authentication.js';
import { checkOfInputs, pushedInputs } from '../live/streams.js';
import { appliedNow } from './apply.js';
import { readFields } from './field-options.js';
import { readLive } from './live-options.js';
import { readCheck, scopeCheck } from './options.js';
import type * as Types from './signatures.js';

interface Observables extends Types.StreamKind {
  readonly source: Observable<this['element']>;
  readonly result: Observable<this['element']>;
}

/** `inputsOf` gives what the guard reads in the source's place. */
function operator(check: Check, inputsOf = (source: Observable<unknown>) => source): never {
  const apply = (source: unknown): unknown => {
    if (!isObservable(source)) {
      const fix = "Pass an Observable. For async iterables, import from 'stream-authz/ix'.";
      throwConfigError(`${check.name} source`, source, fix);
    }
    return guardObservable(inputsOf(source), check, appliedNow(check));
  };
  // Each operator declares its own type.
  return apply as never;
}

/**
 * Asks once per subscription. On denial the source is never subscribed to.
 *
 * @example
 * ```ts
 * import { preAuthorize } from 'stream-authz/rxjs';
 *
 * changes$.pipe(preAuthorize(isMember));
 * ```
 */
export const preAuthorize: Types.PreAuthorize<Observables> = (rule, options) =>
  operator(readCheck('preAuthorize', rule, options));

/**
 * Asks for each value. The first denial ends the stream with `AccessDeniedError`.
 *
 * @example
 * ```ts
 * import { postAuthorize } from 'stream-authz/rxjs';
 *
 * changes$.pipe(postAuthorize(canRead));
 * ```
 */
export const postAuthorize: Types.PostAuthorize<Observables> = (
  rule?: unknown,
  options?: unknown,
) => operator(readCheck('postAuthorize', rule, options));

/**
 * Drops denied values, keeping the order of the rest. A bulk rule is asked in batches. With `each`,
 * drops members.
 *
 * @example
 * ```ts
 * import { postFilter } from 'stream-authz/rxjs';
 *
 * changes$.pipe(postFilter(canRead));
 * ```
 */
export const postFilter: Types.PostFilter<Observables> = (rule?: unknown, options?: unknown) =>
  operator(readCheck('postFilter', rule, options));

/**
 * Delivers every element's outcome, in order: a grant, a denial or a failed check.
 *
 * @example
 * ```ts
 * import { decide } from 'stream-authz/rxjs';
 *
 * const decisions$ = changes$.pipe(decide(canRead));
 * ```
 */
export const decide: Types.Decide<Observables> = (rule?: unknown, options?: unknown) =>
  operator(readCheck('decide', rule, options));

/**
 * Delivers a plain copy of each element, with only the fields that the shape names and grants.
 *
 * @example
 * ```ts
 * import { filterFields } from 'stream-authz/rxjs';
 *
 * changes$.pipe(filterFields({ id: true, title: canRead }));
 * ```
 */
export const filterFields: Types.FilterFields<Observables> = (shape?: unknown, options?: unknown) =>
  operator(readFields(shape, options));

/**
 * Turns changes into the events that keep a client's copy equal to what its user may see.
 *
 * @example
 * ```ts
 * import { liveView } from 'stream-authz/rxjs';
 *
 * const view = liveView(canRead, {
 *   key: (doc) => doc.id,
 *   load: () => client.listAll(),
 *   recheck: permissionChanges$,
 * });
 * changes$.pipe(view);
 * ```
 */
export const liveView: Types.LiveView<Observables> = (rule?: unknown, options?: unknown) => {
  const settings = readLive(rule, options);
  return operator(checkOfInputs(settings), pushedInputs.bind(undefined, settings));
};

/**
 * Asks at the start and keeps asking. Values are held while a question is open.
 *
 * @example
 * ```ts
 * import { whileAuthorized } from 'stream-authz/rxjs';
 *
 * changes$.pipe(whileAuthorized(isMember, { everyMs: 60_000 }));
 * ```
 */
export const whileAuthorized: Types.WhileAuthorized<Observables> = (
  rule?: unknown,
  options?: unknown,
) => operator(readWatch(rule, options));

/**
 * Checks nothing: runs what is before it, and what is after it, as this user.
 *
 * @example
 * ```ts
 * import { switchMap } from 'rxjs';
 * import { withAuthentication } from 'stream-authz/rxjs';
 *
 * changes$.pipe(withAuthentication(alice), switchMap(() => documents.list()));
 * ```
 */
export function withAuthentication(
  authentication?: Authentication,
): <T>(source: Observable<T>) => Observable<T> {
  return operator(scopeCheck(authentication));
}
