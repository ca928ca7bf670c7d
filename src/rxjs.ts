import type { Observable } from 'rxjs';
import { observableKind } from './methods/return-kind.js';
import { decoratorFor, type Decorators } from './methods/classes/decorators.js';
import { secureFor, type Secure } from './methods/secure.js';

export { Public } from './methods/classes/decorators.js';
export { fanOut } from './streams/fan-out/feed.js';
export * from './streams/operators/rxjs.js';

/**
 * Wraps a function that returns an Observable in rules.
 * Its body runs for each granted subscription.
 *
 * @example
 * ```ts
 * import { secure } from 'stream-authz/rxjs';
 *
 * const follow = secure(() => changes$, { preAuthorize: isMember, postFilter: canRead });
 * ```
 */
export const secure: Secure<Observable<unknown>> = /* @__PURE__ */ secureFor(observableKind);

type Own = Decorators<Observable<unknown>>;

/**
 * Checks the arguments before the method runs.
 *
 * @example
 * ```ts
 * import { PreAuthorize } from 'stream-authz/rxjs';
 *
 * class Documents {
 *   @PreAuthorize(isMember)
 *   follow() {
 *     return changes$;
 *   }
 * }
 * ```
 */
export const PreAuthorize: Own['PreAuthorize'] = /* @__PURE__ */ decoratorFor(
  'PreAuthorize',
  observableKind,
);

/**
 * Checks what the method emits or resolves to.
 *
 * @example
 * ```ts
 * import { PostAuthorize } from 'stream-authz/rxjs';
 *
 * class Documents {
 *   @PostAuthorize(canRead)
 *   follow() {
 *     return changes$;
 *   }
 * }
 * ```
 */
export const PostAuthorize: Own['PostAuthorize'] = /* @__PURE__ */ decoratorFor(
  'PostAuthorize',
  observableKind,
);

/**
 * Filters one argument before the method sees it.
 *
 * @example
 * ```ts
 * import { from } from 'rxjs';
 * import { PreFilter } from 'stream-authz/rxjs';
 *
 * class Documents {
 *   @PreFilter(canRead)
 *   echo(docs: Doc[]) {
 *     return from(docs);
 *   }
 * }
 * ```
 */
export const PreFilter: Own['PreFilter'] = /* @__PURE__ */ decoratorFor(
  'PreFilter',
  observableKind,
);

/**
 * Filters what the method returns.
 *
 * @example
 * ```ts
 * import { PostFilter } from 'stream-authz/rxjs';
 *
 * class Documents {
 *   @PostFilter(canRead)
 *   follow() {
 *     return changes$;
 *   }
 * }
 * ```
 */
export const PostFilter: Own['PostFilter'] = /* @__PURE__ */ decoratorFor(
  'PostFilter',
  observableKind,
);

/**
 * Leaves only the named, granted fields in what the method gives.
 *
 * @example
 * ```ts
 * import { FilterFields } from 'stream-authz/rxjs';
 *
 * class Documents {
 *   @FilterFields({ id: true, title: true })
 *   follow() {
 *     return changes$;
 *   }
 * }
 * ```
 */
export const FilterFields: Own['FilterFields'] = /* @__PURE__ */ decoratorFor(
  'FilterFields',
  observableKind,
);

/**
 * Checks at the start of the stream, and keeps checking.
 *
 * @example
 * ```ts
 * import { WhileAuthorized } from 'stream-authz/rxjs';
 *
 * class Documents {
 *   @WhileAuthorized(isMember, { everyMs: 60_000 })
 *   follow() {
 *     return changes$;
 *   }
 * }
 * ```
 */
export const WhileAuthorized: Own['WhileAuthorized'] = /* @__PURE__ */ decoratorFor(
  'WhileAuthorized',
  observableKind,
);
