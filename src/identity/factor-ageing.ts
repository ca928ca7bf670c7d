// When the factors that answers have rested on grow too old. This is kept with the user and not with
// a stream, since a rule's function may ask `hasFactor` through a question of its own.
import { now } from '../foundation/clock.js';
import { processWide } from '../foundation/process-wide.js';
import type { Authentication } from './authentication.js';

const MOST_TIMES = 1000;

const ageings = processWide('ageings', () => new WeakMap<object, Set<number>>());

/** Notes that an answer about these factors holds only until then. */
export function noteAgeing(factors: object, time: number): void {
  let times = ageings.get(factors) ?? new Set<number>();
  if (times.size >= MOST_TIMES && !times.has(time))
    times = new Set([...times].filter((each) => each > now()));
  ageings.set(factors, times.add(time));
}

/** The first such time after `since`, or Infinity. */
export function firstAgeing({ factors }: Authentication, since: number): number {
  let first = Infinity;
  for (const time of (factors && ageings.get(factors)) ?? [])
    if (time > since && time < first) first = time;
  return first;
}
