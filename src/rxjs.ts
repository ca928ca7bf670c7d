import type { Observable } from 'rxjs';
import { observableKind } from './methods/return-kind.js';
import { decoratorsFor, type Decorators } from './methods/classes/decorators.js';
import { secureFor, type Secure } from './methods/secure.js';

export { Public } from './methods/classes/decorators.js';
export * from './streams/operators/rxjs.js';

/** Wraps a function that returns an Observable in rules. Its body runs for each granted subscription. */
export const secure: Secure<Observable<unknown>> = secureFor(observableKind);

type Own = Decorators<Observable<unknown>>;
const decorators: Own = decoratorsFor(observableKind);

/** Checks the arguments before the method runs. */
export const PreAuthorize: Own['PreAuthorize'] = decorators.PreAuthorize;

/** Checks what the method emits or resolves to. */
export const PostAuthorize: Own['PostAuthorize'] = decorators.PostAuthorize;

/** Filters one argument before the method sees it. */
export const PreFilter: Own['PreFilter'] = decorators.PreFilter;

/** Filters what the method returns. */
export const PostFilter: Own['PostFilter'] = decorators.PostFilter;

/** Leaves only the named, granted fields in what the method gives. */
export const FilterFields: Own['FilterFields'] = decorators.FilterFields;

/** Checks at the start of the stream, and keeps checking. */
export const WhileAuthorized: Own['WhileAuthorized'] = decorators.WhileAuthorized;
