import { AsyncIterableX } from 'ix/asynciterable/asynciterablex';
import { iterableKind } from './methods/return-kind.js';
import { decoratorFor, type Decorators } from './methods/classes/decorators.js';
import { secureFor, type Secure } from './methods/secure.js';

export { Public } from './methods/classes/decorators.js';
export * from './streams/operators/ix.js';

const plainKind = /* @__PURE__ */ iterableKind(AsyncIterableX);

/**
 * Wraps a function that returns an async iterable in rules.
 * Its body runs for each granted iteration.
 *
 * @example
 * ```ts
 * import { secure } from 'stream-authz/ix';
 *
 * const list = secure(() => allDocuments(), { preAuthorize: isMember, postFilter: canRead });
 * ```
 */
export const secure: Secure<AsyncIterable<unknown>> = /* @__PURE__ */ secureFor(plainKind);

type Own = Decorators<AsyncIterable<unknown>>;

/**
 * Checks the arguments before the method runs.
 *
 * @example
 * ```ts
 * import { PreAuthorize } from 'stream-authz/ix';
 *
 * class Documents {
 *   @PreAuthorize(isMember)
 *   list(): AsyncIterable<Doc> {
 *     return allDocuments();
 *   }
 * }
 * ```
 */
export const PreAuthorize: Own['PreAuthorize'] = /* @__PURE__ */ decoratorFor(
  'PreAuthorize',
  plainKind,
);

/**
 * Checks what the method emits or resolves to.
 *
 * @example
 * ```ts
 * import { PostAuthorize } from 'stream-authz/ix';
 *
 * class Documents {
 *   @PostAuthorize(canRead)
 *   list(): AsyncIterable<Doc> {
 *     return allDocuments();
 *   }
 * }
 * ```
 */
export const PostAuthorize: Own['PostAuthorize'] = /* @__PURE__ */ decoratorFor(
  'PostAuthorize',
  plainKind,
);

/**
 * Filters one argument before the method sees it.
 *
 * @example
 * ```ts
 * import { from } from 'ix/asynciterable';
 * import { PreFilter } from 'stream-authz/ix';
 *
 * class Documents {
 *   @PreFilter(canRead)
 *   echo(docs: Doc[]): AsyncIterable<Doc> {
 *     return from(docs);
 *   }
 * }
 * ```
 */
export const PreFilter: Own['PreFilter'] = /* @__PURE__ */ decoratorFor('PreFilter', plainKind);

/**
 * Filters what the method returns.
 *
 * @example
 * ```ts
 * import { PostFilter } from 'stream-authz/ix';
 *
 * class Documents {
 *   @PostFilter(canRead)
 *   list(): AsyncIterable<Doc> {
 *     return allDocuments();
 *   }
 * }
 * ```
 */
export const PostFilter: Own['PostFilter'] = /* @__PURE__ */ decoratorFor('PostFilter', plainKind);

/**
 * Leaves only the named, granted fields in what the method gives.
 *
 * @example
 * ```ts
 * import { FilterFields } from 'stream-authz/ix';
 *
 * class Documents {
 *   @FilterFields({ id: true, title: true })
 *   list(): AsyncIterable<Doc> {
 *     return allDocuments();
 *   }
 * }
 * ```
 */
export const FilterFields: Own['FilterFields'] = /* @__PURE__ */ decoratorFor(
  'FilterFields',
  plainKind,
);

/**
 * Checks at the start of the stream, and keeps checking.
 *
 * @example
 * ```ts
 * import { WhileAuthorized } from 'stream-authz/ix';
 *
 * class Documents {
 *   @WhileAuthorized(isMember, { everyMs: 60_000 })
 *   list(): AsyncIterable<Doc> {
 *     return allDocuments();
 *   }
 * }
 * ```
 */
export const WhileAuthorized: Own['WhileAuthorized'] = /* @__PURE__ */ decoratorFor(
  'WhileAuthorized',
  plainKind,
);
