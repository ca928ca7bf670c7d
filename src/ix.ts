import { AsyncIterableX } from 'ix/asynciterable/asynciterablex';
import { iterableKind } from './methods/return-kind.js';
import { decoratorsFor, type Decorators } from './methods/classes/decorators.js';
import { secureFor, type Secure } from './methods/secure.js';

export { Public } from './methods/classes/decorators.js';
export * from './streams/operators/ix.js';

const plainKind = iterableKind(AsyncIterableX.prototype);

/** Wraps a function that returns an async iterable in rules. Its body runs for each granted iteration. */
export const secure: Secure<AsyncIterable<unknown>> = secureFor(plainKind);

type Own = Decorators<AsyncIterable<unknown>>;
const decorators: Own = decoratorsFor(plainKind);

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
