import { processWide } from './process-wide.js';

const counter = processWide('moments', () => ({ last: 0 }));

/**
 * A number above every one that was given before in this process, and so above 0. It orders events
 * that a clock would put in the same millisecond.
 */
export function nextMoment(): number {
  return ++counter.last;
}
