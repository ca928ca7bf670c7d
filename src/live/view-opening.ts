import type { Check } from '../engine/check.js';
import { Opening } from '../engine/opening.js';
import { surroundedBy } from '../evaluation/surroundings.js';
import { warn } from '../foundation/warn.js';

const HARM: Partial<Record<string, string>> = {
  postFilter:
    'hides the change that would take an entity back, so the client keeps it. Give the rule to liveView instead',
  filterFields:
    "does not cover loaded rows, and a recheck cannot take a field back. Use liveView's fields option instead",
};

/** A view is often made for each request, and one warning is enough. */
const warned = new Set<string>();
const MOST_WARNINGS = 20;

/** The opening of a view's changes, which notices a filter among them. */
export class ViewOpening extends Opening {
  /** Cleared at the first change: a guard that starts after that may be the consumer's. */
  watching = true;

  constructor(pulled: boolean) {
    const atOnce = (look: () => void): void => {
      look();
    };
    super(Opening.around(), pulled ? undefined : atOnce);
  }

  /** The load is no part of the changes, so `done` runs outside. */
  override start(fn: () => void, done: () => void): void {
    super.start(fn, () => {
      surroundedBy(this.around, done);
    });
  }

  protected override guardStarted({ name, rule }: Check): void {
    const harm = this.watching ? HARM[name] : undefined;
    if (harm === undefined) return;
    // A warning and no error, since a filter on what never changes, such as a tenant, is sound.
    const message = `A ${name} with the rule ${rule?.description ?? ''} starts ahead of a liveView. If it filters the changes, it ${harm}.`;
    if (warned.has(message) || warned.size >= MOST_WARNINGS) return;
    warned.add(message);
    warn(message);
  }
}
