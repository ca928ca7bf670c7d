import { nextMoment } from '../foundation/moment.js';
import type { Life } from './authentication.js';

const noticed = new WeakMap<Life, { updates: number; moment: number }>();

/** The moment at which the latest update was first noticed, or 0 if there has been none. */
export function updatedAt(life: Life | undefined): number {
  if (!life?.updates) return 0;
  let last = noticed.get(life);
  if (last?.updates !== life.updates)
    noticed.set(life, (last = { updates: life.updates, moment: nextMoment() }));
  return last.moment;
}
