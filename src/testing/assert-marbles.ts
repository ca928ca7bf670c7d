import type { ObservableNotification } from 'rxjs';
import { isError } from '../foundation/built-ins.js';
import { isRecord } from '../foundation/validate.js';
import { drawDiagram, type Mark } from './diagram.js';
import { areEqual } from './equality.js';
import { elementsOf } from './together.js';

/** A notification at a frame, as `TestScheduler` records it. */
export interface Message {
  readonly frame: number;
  readonly notification: ObservableNotification<unknown>;
}

/** A subscription, as `TestScheduler` records it. */
export interface Window {
  readonly subscribedFrame: number;
  readonly unsubscribedFrame: number;
}

function marksOf(record: Message | Window): Mark[] {
  if ('subscribedFrame' in record) {
    const marks: Mark[] = [
      { frame: record.subscribedFrame, kind: '^' },
      { frame: record.unsubscribedFrame, kind: '!' },
    ];
    return marks.filter(({ frame }) => frame !== Infinity);
  }
  const { frame, notification } = record;
  if (notification.kind === 'N')
    return elementsOf(notification.value).map((value) => ({ frame, kind: 'N', value }));
  if (notification.kind === 'C') return [{ frame, kind: '|' }];
  return [{ frame, kind: '#', value: notification.error }];
}

function errorMatches(actual: unknown, expected: unknown): boolean {
  if (typeof expected === 'function') return actual instanceof expected;
  if (!isRecord(expected) || isError(expected)) return areEqual(actual, expected);
  const fields = Object.entries(expected);
  return isRecord(actual) && fields.every(([key, value]) => areEqual(actual[key], value));
}

function matches(actual: Mark | undefined, expected: Mark | undefined): boolean {
  if (!actual || actual.frame !== expected?.frame || actual.kind !== expected.kind) return false;
  return (actual.kind === '#' ? errorMatches : areEqual)(actual.value, expected.value);
}

/**
 * The comparison for `new TestScheduler(assertMarbles)`: a mismatch throws two aligned diagrams.
 * An expected error may be a class, or an object of the fields that must match.
 *
 * @example
 * ```ts
 * import { TestScheduler } from 'rxjs/testing';
 * import { assertMarbles } from 'stream-authz/testing';
 *
 * new TestScheduler(assertMarbles).run(({ cold, expectObservable }) => {
 *   expectObservable(cold('-a|')).toBe('-a|');
 * });
 * ```
 */
export function assertMarbles(actual: unknown, expected: unknown): void {
  const got = (actual as (Message | Window)[]).flatMap(marksOf);
  const wanted = (expected as (Message | Window)[]).flatMap(marksOf);
  for (let i = 0; i < Math.max(got.length, wanted.length); i++) {
    if (matches(got[i], wanted[i])) continue;
    const frame = Math.min(got[i]?.frame ?? Infinity, wanted[i]?.frame ?? Infinity);
    // As the cause, the stream's error has its stack printed by the test runner.
    const cause = got.find(({ kind }) => kind === '#')?.value;
    const options = isError(cause) ? { cause } : undefined;
    // RxJS gives a `#` the value 'error', if it is given none.
    const isBare = wanted[i]?.kind === '#' && wanted[i]?.value === 'error' && got[i]?.kind === '#';
    const hint = isBare ? "\nGive the error's class or fields as the third argument of toBe." : '';
    throw new Error(`The marbles differ.\n${drawDiagram(wanted, got, frame)}${hint}`, options);
  }
}
