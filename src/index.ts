import type { Observable } from 'rxjs';
import { decoratorFor, type Decorators } from './methods/classes/decorators.js';
import { secureFor, type Secure } from './methods/secure.js';

export type { AuditDetails, AuditEvent } from './core/audit/events.js';
export { subscribeToAudit } from './core/audit/subscribe.js';
export { setMemoryLimit } from './streams/memory/budget.js';
export { embedded, related, whole } from './streams/fields/entries.js';
export { permissionFlags } from './streams/fields/flags.js';
export { explain, type Explanation } from './streams/operators/explain.js';
export type { Decision } from './streams/decide.js';
export type {
  Embedded,
  FieldShape,
  PermissionFlags,
  Related,
  Whole,
} from './streams/fields/types.js';
export {
  AccessDeniedError,
  AuthorizationFailedError,
  ConfigurationError,
  type DenialReason,
} from './foundation/errors.js';
export { refusalOf, type Refusal } from './serving/client-error.js';
export {
  anonymous,
  createAuthentication,
  type Authentication,
  type AuthenticationOptions,
  type Register,
} from './identity/authentication.js';
export { bindAuthentication } from './identity/bind.js';
export { authenticationFromClaims } from './identity/claims.js';
export { createHierarchy, type Hierarchy } from './identity/hierarchy.js';
export { liveAuthentication, type LiveAuthentication } from './identity/live-authentication.js';
export { runAs } from './identity/run-as.js';
export { runWith } from './identity/run-with.js';
export { currentAuthentication } from './identity/scope.js';
export { loadQueue, type LoadQueue } from './streams/live/load-queue.js';
export { recheckKeys } from './streams/recheck-keys.js';
export type { LiveEvent } from './streams/live/settings.js';
export {
  composeDecorators,
  Guarded,
  Public,
  type SecurityDecorator,
} from './methods/classes/decorators.js';
export { assertSecured, rulesOf, type MethodReport } from './methods/classes/inspect.js';
export type { MethodRules } from './methods/plan.js';
export { secureObject, type RuleTable } from './methods/classes/secure-object.js';
export { authorize, can } from './streams/operators/authorize.js';
export type {
  AuthorizeOptions,
  DiscardOptions,
  FilterOptions,
  WhileAuthorizedOptions,
} from './streams/operators/options.js';
export { deny, type Answer } from './rules/answer.js';
export {
  denyAll,
  hasAllAuthorities,
  hasAllRoles,
  hasAnyAuthority,
  hasAnyRole,
  hasAuthority,
  hasRole,
  isAnonymous,
  isAuthenticated,
  isFullyAuthenticated,
  isRememberMe,
  permitAll,
} from './rules/built-in.js';
export { bulkByKey } from './rules/bulk-by-key.js';
export { bulk, sharedBulk, type BulkOptions, type BulkRequest } from './rules/bulk.js';
export { cached, type CachedRule } from './rules/cached.js';
export { allOf, anyOf, not } from './rules/combinators.js';
export { fromTarget } from './rules/from-target.js';
export { named } from './rules/named.js';
export { authorizeSearch } from './query/authorize-search.js';
export { authorizeAll, authorizeWrite } from './query/authorize-write.js';
export { via } from './query/via.js';
export { shadow } from './rules/shadow.js';
export { hasFactor } from './rules/has-factor.js';
export type { BuiltRule, Rule, RuleContext, UniversalRule } from './rules/rule.js';

/**
 * Wraps an `async` function or async generator in rules, keeping its type, `this`, name and length.
 *
 * @example
 * ```ts
 * import { hasRole, secure } from 'stream-authz';
 *
 * const exportAll = secure(allDocuments, { preAuthorize: hasRole('USER'), postFilter: canRead });
 * ```
 */
export const secure: Secure<PromiseLike<unknown> | AsyncIterable<unknown>> =
  /* @__PURE__ */ secureFor();

type Own = Decorators<PromiseLike<unknown> | AsyncIterable<unknown> | Observable<unknown>>;

/**
 * Checks the arguments before the method runs.
 *
 * @example
 * ```ts
 * import { hasRole, PreAuthorize } from 'stream-authz';
 *
 * class Documents {
 *   @PreAuthorize(hasRole('ADMIN'))
 *   async remove(id: number) {}
 * }
 * ```
 */
export const PreAuthorize: Own['PreAuthorize'] = /* @__PURE__ */ decoratorFor('PreAuthorize');

/**
 * Checks what the method emits or resolves to.
 *
 * @example
 * ```ts
 * import { PostAuthorize } from 'stream-authz';
 *
 * class Documents {
 *   @PostAuthorize(canRead)
 *   async *list() {
 *     yield* allDocuments();
 *   }
 * }
 * ```
 */
export const PostAuthorize: Own['PostAuthorize'] = /* @__PURE__ */ decoratorFor('PostAuthorize');

/**
 * Filters one argument before the method sees it.
 *
 * @example
 * ```ts
 * import { PreFilter } from 'stream-authz';
 *
 * class Documents {
 *   @PreFilter(canRead)
 *   async archive(docs: Doc[]) {}
 * }
 * ```
 */
export const PreFilter: Own['PreFilter'] = /* @__PURE__ */ decoratorFor('PreFilter');

/**
 * Filters what the method returns.
 *
 * @example
 * ```ts
 * import { PostFilter } from 'stream-authz';
 *
 * class Documents {
 *   @PostFilter(canRead)
 *   async *list() {
 *     yield* allDocuments();
 *   }
 * }
 * ```
 */
export const PostFilter: Own['PostFilter'] = /* @__PURE__ */ decoratorFor('PostFilter');

/**
 * Leaves only the named, granted fields in what the method gives.
 *
 * @example
 * ```ts
 * import { FilterFields } from 'stream-authz';
 *
 * class Documents {
 *   @FilterFields({ id: true, title: true })
 *   async *list() {
 *     yield* allDocuments();
 *   }
 * }
 * ```
 */
export const FilterFields: Own['FilterFields'] = /* @__PURE__ */ decoratorFor('FilterFields');

/**
 * Checks at the start of the stream, and keeps checking.
 *
 * @example
 * ```ts
 * import { WhileAuthorized } from 'stream-authz';
 *
 * class Documents {
 *   @WhileAuthorized(isMember, { everyMs: 60_000 })
 *   async *list() {
 *     yield* allDocuments();
 *   }
 * }
 * ```
 */
export const WhileAuthorized: Own['WhileAuthorized'] =
  /* @__PURE__ */ decoratorFor('WhileAuthorized');
