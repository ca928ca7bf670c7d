// Safety net. Warns of a filter ahead of a live view, and of a check there that starts only after the
// load has. It misses those that start after the first change, or beyond a Subject. The sound form is to
// give the view the filter's rule, and to put other checks after the view.
import type { Check } from '../checks.js';
import { Opening } from '../opening.js';
import { inStartupContext } from '../startup-context.js';
import { warn } from '../../foundation/warn.js';

const FILTER_HARM: Partial<Record<string, string>> = {
  postFilter:
    'hides the change that would take an entity back, so the client keeps it. Give the rule to liveView instead',
  filterFields:
    "does not cover loaded rows, and a recheck cannot take a field back. Use liveView's fields option instead",
};

/** A view is often made for each request, and one warning is enough. */
const warned = new Set<string>();
const MOST_WARNINGS = 20;

function warnOnce(message: string): void {
  if (warned.has(message) || warned.size >= MOST_WARNINGS) return;
  warned.add(message);
  warn(message);
}

/** The opening of a view's changes, which notices the checks among them. */
export class ViewOpening extends Opening {
  /** Cleared at the first change: a guard that starts after that may be the consumer's. */
  watching = true;
  private loadHasStarted = false;

  constructor(pulled: boolean) {
    const atOnce = (look: () => void): void => {
      look();
    };
    super(Opening.around(), pulled ? undefined : atOnce);
  }

  /** The load is no part of the changes, so `done` runs outside. */
  override start(fn: () => void, done: () => void): void {
    super.start(fn, () => {
      this.loadHasStarted = true;
      inStartupContext(this.around, done);
    });
  }

  protected override checkStarted({ name, role, rule }: Check): void {
    if (!this.watching || !rule) return;
    const check = `A ${name} with the rule ${rule.description} starts ahead of a liveView`;
    const harm = FILTER_HARM[name];
    // Warnings and not errors: a filter on what never changes, such as a tenant, is sound.
    if (harm) warnOnce(`${check}. If it filters the changes, it ${harm}.`);
    else if (this.loadHasStarted && role !== 'filter') {
      warnOnce(
        `${check}, but only after its load, so it cannot hold the loaded rows back. Put the check ` +
          'after the view, or secure the function that returns the view.',
      );
    }
  }
}
