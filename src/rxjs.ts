import type { Observable } from 'rxjs';
import { observableKind } from './methods/kind.js';
import { secureFor, type Secure } from './methods/secure.js';

export * from './operators/rxjs.js';

/** Wraps a function that returns an Observable in rules. Its body runs for each granted subscription. */
export const secure: Secure<Observable<unknown>> = secureFor(observableKind);
