import type { Observable } from 'rxjs';
import { currentOrigin } from './audit/origin.js';
import type { Scope } from '../identity/scope.js';

/** On whose behalf, and for which call, a stream is guarded. */
export interface Call {
  readonly owner: Scope;
  readonly args: readonly unknown[];
  readonly target: unknown;
  /** Where it began, for a tracer. */
  readonly origin: unknown;
  /** The secured function's name. Operators have none. */
  readonly method?: string;
  /** Its place among the process's secured calls. */
  readonly serial?: number;
  /** Makes the same call's Observable for another owner. */
  readonly repeatAs?: (owner: Scope) => Observable<unknown>;
}

const NO_ARGS: readonly unknown[] = Object.freeze([]);

/** The call of a guard that stands outside any secured function. */
export function bareCall(owner: Scope, target?: unknown): Call {
  return { owner, args: NO_ARGS, target, origin: currentOrigin() };
}

let calls = 0;

/** A number above that of every secured call so far. */
export function nextSerial(): number {
  return ++calls;
}
