import { readWatch } from './watch-options.js';
import { AsyncIterableX } from 'ix/asynciterable/asynciterablex';
import { GuardedSource } from '../adapters/guarded-source.js';
import { iterableOf } from '../adapters/guarded-iterable.js';
import type { Check } from '../checks.js';
import {
  flag,
  isRecord,
  knownOptions,
  optional,
  throwConfigError,
} from '../../foundation/validate.js';
import type { Authentication } from '../../identity/authentication.js';
import { checkOfInputs, pulledInputs } from '../live/streams.js';
import type { Source } from '../sources/source.js';
import { isSource, takeSource } from '../sources/take.js';
import { appliedNow } from './apply.js';
import { readFields } from './field-options.js';
import { readLive } from './live-options.js';
import { readCheck, scopeCheck, type CheckOptions } from './options.js';
import type * as Types from './signatures.js';

interface Iterables extends Types.StreamKind {
  readonly source: AsyncIterable<this['element']>;
  readonly result: AsyncIterableX<this['element']>;
}

/** `inputsOf` gives what the guard reads in the source's place. */
function operator(check: Check, options: unknown, inputsOf = (source: Source) => source): never {
  const { name } = check;
  const close = optional(flag, `${name} close`, isRecord(options) ? options.close : undefined);
  const apply = (source: unknown): unknown => {
    if (!isSource(source)) {
      const fix = "Pass an async iterable. For Observables, import from 'stream-authz/rxjs'.";
      throwConfigError(`${check.name} source`, source, fix);
    }
    const guarded = new GuardedSource(
      inputsOf(takeSource(source, { name, close })),
      check,
      appliedNow(check),
    );
    return iterableOf(guarded, AsyncIterableX.prototype);
  };
  // Each operator declares its own type.
  return apply as never;
}

/**
 * Asks once per iteration. On denial the source is never read.
 *
 * @example
 * ```ts
 * import { preAuthorize } from 'stream-authz/ix';
 *
 * const guarded = preAuthorize(isMember)(allDocuments());
 * ```
 */
export const preAuthorize: Types.PreAuthorize<Iterables> = (rule, options) =>
  operator(readCheck('preAuthorize', rule, options), options);

/**
 * Asks for each element. The first denial ends the iteration with `AccessDeniedError`.
 *
 * @example
 * ```ts
 * import { postAuthorize } from 'stream-authz/ix';
 *
 * for await (const doc of postAuthorize(canRead)(allDocuments())) show(doc);
 * ```
 */
export const postAuthorize: Types.PostAuthorize<Iterables> = (rule?: unknown, options?: unknown) =>
  operator(readCheck('postAuthorize', rule, options), options);

/**
 * Drops denied elements, keeping the order of the rest. A bulk rule is asked in batches. With
 * `each`, drops members.
 *
 * @example
 * ```ts
 * import { postFilter } from 'stream-authz/ix';
 *
 * const guarded = postFilter(canRead)(allDocuments());
 * ```
 */
export const postFilter: Types.PostFilter<Iterables> = (rule?: unknown, options?: unknown) =>
  operator(readCheck('postFilter', rule, options), options);

/**
 * Delivers every element's outcome, in order: a grant, a denial or a failed check.
 *
 * @example
 * ```ts
 * import { decide } from 'stream-authz/ix';
 *
 * for await (const d of decide(canRead)(allDocuments())) if (d.outcome === 'granted') show(d.value);
 * ```
 */
export const decide: Types.Decide<Iterables> = (rule?: unknown, options?: unknown) =>
  operator(readCheck('decide', rule, options), options);

/**
 * Delivers a plain copy of each element, with only the fields that the shape names and grants.
 *
 * @example
 * ```ts
 * import { filterFields } from 'stream-authz/ix';
 *
 * const guarded = filterFields({ id: true, title: canRead })(allDocuments());
 * ```
 */
export const filterFields: Types.FilterFields<Iterables> = (shape?: unknown, options?: unknown) =>
  operator(readFields(shape, options), options);

/**
 * Turns changes into the events that keep a client's copy equal to what its user may see.
 *
 * @example
 * ```ts
 * import { liveView } from 'stream-authz/ix';
 *
 * const view = liveView(canRead, {
 *   key: (doc) => doc.id,
 *   load: () => client.listAll(),
 *   recheck: permissionChanges$,
 * });
 * const guarded = view(allDocuments());
 * ```
 */
export const liveView: Types.LiveView<Iterables> = (rule?: unknown, options?: unknown) => {
  const settings = readLive(rule, options);
  return operator(checkOfInputs(settings), options, pulledInputs.bind(undefined, settings));
};

/**
 * Asks at the start and keeps asking. Elements are held while a question is open.
 *
 * @example
 * ```ts
 * import { whileAuthorized } from 'stream-authz/ix';
 *
 * const guarded = whileAuthorized(isMember, { everyMs: 60_000 })(allDocuments());
 * ```
 */
export const whileAuthorized: Types.WhileAuthorized<Iterables> = (
  rule?: unknown,
  options?: unknown,
) => operator(readWatch(rule, options), options);

/**
 * Checks nothing: runs the source with the owner in scope, whoever pulls.
 *
 * @example
 * ```ts
 * import { withAuthentication } from 'stream-authz/ix';
 *
 * const asAlice = withAuthentication(alice)(allDocuments());
 * ```
 */
export function withAuthentication(
  authentication?: Authentication,
  options: Pick<CheckOptions, 'close'> = {},
): <T>(source: AsyncIterable<T>) => AsyncIterableX<T> {
  knownOptions('withAuthentication', options, ['close']);
  return operator(scopeCheck(authentication), options);
}
