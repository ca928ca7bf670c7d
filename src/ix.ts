import { AsyncIterableX } from 'ix/asynciterable/asynciterablex';
import { iterableKind } from './methods/return-kind.js';
import { decoratorFor, type Decorators } from './methods/classes/decorators.js';
import { secureFor, type Secure } from './methods/secure.js';

export { Public } from './methods/classes/decorators.js';
export * from './streams/operators/ix.js';

const plainKind = /* @__PURE__ */ iterableKind(AsyncIterableX.prototype);

/**
 * Wraps a function that returns an async iterable in rules. Its body runs for each granted
 * iteration.
 */
export const secure: Secure<AsyncIterable<unknown>> = /* @__PURE__ */ secureFor(plainKind);

type Own = Decorators<AsyncIterable<unknown>>;

/** Checks the arguments before the method runs. */
export const PreAuthorize: Own['PreAuthorize'] = /* @__PURE__ */ decoratorFor(
  'PreAuthorize',
  plainKind,
);

/** Checks what the method emits or resolves to. */
export const PostAuthorize: Own['PostAuthorize'] = /* @__PURE__ */ decoratorFor(
  'PostAuthorize',
  plainKind,
);

/** Filters one argument before the method sees it. */
export const PreFilter: Own['PreFilter'] = /* @__PURE__ */ decoratorFor('PreFilter', plainKind);

/** Filters what the method returns. */
export const PostFilter: Own['PostFilter'] = /* @__PURE__ */ decoratorFor('PostFilter', plainKind);

/** Leaves only the named, granted fields in what the method gives. */
export const FilterFields: Own['FilterFields'] = /* @__PURE__ */ decoratorFor(
  'FilterFields',
  plainKind,
);

/** Checks at the start of the stream, and keeps checking. */
export const WhileAuthorized: Own['WhileAuthorized'] = /* @__PURE__ */ decoratorFor(
  'WhileAuthorized',
  plainKind,
);
