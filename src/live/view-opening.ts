import type { Check } from '../engine/check.js';
import { Opening } from '../engine/opening.js';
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
  /** Cleared once the view has any input: a guard that starts then may be its load's, or its consumer's. */
  watching = true;

  constructor(pulled: boolean) {
    const atOnce = (look: () => void): void => {
      look();
    };
    super(Opening.around(), pulled ? undefined : atOnce);
  }

  protected override guardStarted({ name, rule }: Check): void {
    const harm = this.watching ? HARM[name] : undefined;
    if (harm === undefined) return;
    // A warning and no error, since a filter on what never changes, such as a tenant, is sound.
    const message = `A ${name} with the rule ${rule?.description ?? ''} stands ahead of a liveView. There it ${harm}.`;
    if (warned.has(message) || warned.size >= MOST_WARNINGS) return;
    warned.add(message);
    warn(message);
  }
}
