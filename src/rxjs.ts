import type { Observable } from 'rxjs';
import { observableKind } from './methods/return-kind.js';
import { decoratorFor, type Decorators } from './methods/classes/decorators.js';
import { secureFor, type Secure } from './methods/secure.js';

export { Public } from './methods/classes/decorators.js';
export * from './streams/operators/rxjs.js';

/**
 * Wraps a function that returns an Observable in rules. Its body runs for each granted
 * subscription.
 */
export const secure: Secure<Observable<unknown>> = /* @__PURE__ */ secureFor(observableKind);

type Own = Decorators<Observable<unknown>>;

/** Checks the arguments before the method runs. */
export const PreAuthorize: Own['PreAuthorize'] = /* @__PURE__ */ decoratorFor(
  'PreAuthorize',
  observableKind,
);

/** Checks what the method emits or resolves to. */
export const PostAuthorize: Own['PostAuthorize'] = /* @__PURE__ */ decoratorFor(
  'PostAuthorize',
  observableKind,
);

/** Filters one argument before the method sees it. */
export const PreFilter: Own['PreFilter'] = /* @__PURE__ */ decoratorFor(
  'PreFilter',
  observableKind,
);

/** Filters what the method returns. */
export const PostFilter: Own['PostFilter'] = /* @__PURE__ */ decoratorFor(
  'PostFilter',
  observableKind,
);

/** Leaves only the named, granted fields in what the method gives. */
export const FilterFields: Own['FilterFields'] = /* @__PURE__ */ decoratorFor(
  'FilterFields',
  observableKind,
);

/** Checks at the start of the stream, and keeps checking. */
export const WhileAuthorized: Own['WhileAuthorized'] = /* @__PURE__ */ decoratorFor(
  'WhileAuthorized',
  observableKind,
);
