import { AsyncIterableX } from 'ix/asynciterable/asynciterablex';
import { iterableKind } from './methods/kind.js';
import { secureFor, type Secure } from './methods/secure.js';

export * from './operators/ix.js';

const plainKind = iterableKind(AsyncIterableX.prototype);

/** Wraps a function that returns an async iterable in rules. Its body runs for each granted iteration. */
export const secure: Secure<AsyncIterable<unknown>> = secureFor(plainKind);
