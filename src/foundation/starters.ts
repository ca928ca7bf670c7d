import { ambient, inAmbient } from './ambient.js';
import { weakReferenceTo } from './weak.js';

/** The `Opening` of the response or live view that started the running code, if one did. */
export function currentOpening(): object | undefined {
  return ambient().opening;
}

/** Calls `fn` as part of exactly this opening, or of none. */
export function inOpening<R>(opening: object | undefined, fn: () => R): R {
  const now = ambient();
  return now.opening === opening ? fn() : inAmbient({ ...now, opening }, fn);
}

/** The `Evaluation` of the live view or `whileAuthorized` that started the running code, if one did. */
export function recheckedStream(): object | undefined {
  return ambient().rechecked?.deref();
}

/** Calls `fn` as part of the stream that has this evaluation. */
export function inRecheckedStream(evaluation: object, fn: () => void): void {
  inAmbient({ ...ambient(), rechecked: weakReferenceTo(evaluation) }, fn);
}
