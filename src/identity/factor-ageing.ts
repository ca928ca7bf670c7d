// Records the times at which a factor that an answer relied on becomes too old. The times are
// stored for each user and not for each stream, because a rule's function may ask `hasFactor` in a
// separate question.
import { now } from '../foundation/clock.js';
import { processWide } from '../foundation/process-wide.js';
import type { Authentication } from './authentication.js';

/** When one user has this many times, the ones in the past are removed. */
const PRUNE_AT_SIZE = 1000;

const ageings = processWide('ageings', () => new WeakMap<object, Set<number>>());

/** Records that an answer about these factors is valid only until `time`. */
export function recordFactorExpiry(factors: object, time: number): void {
  let times = ageings.get(factors) ?? new Set<number>();
  if (times.size >= PRUNE_AT_SIZE && !times.has(time))
    times = new Set([...times].filter((each) => each > now()));
  ageings.set(factors, times.add(time));
}

/** The earliest recorded time after `since`, or Infinity if there is none. */
export function nextFactorExpiry({ factors }: Authentication, since: number): number {
  let first = Infinity;
  for (const time of (factors && ageings.get(factors)) ?? [])
    if (time > since && time < first) first = time;
  return first;
}
