// Safety net. Warns about checks upstream of a live view that cannot protect it.
// It catches: a filter on the view's changes, and a check there that starts only after the load
// has.
// It misses: a filter or check that starts after the first change, or on the other side of a
// Subject.
// The sound form is to give the view the filter's rule, and to put other checks after the view.
import type { Check } from '../checks.js';
import { Opening } from '../opening.js';
import { inStartupContext } from '../../foundation/startup-context.js';
import { warnOnce } from '../../foundation/warn.js';

const FILTER_HARM: Partial<Record<string, string>> = {
  postFilter:
    'hides the change that would take an entity back, so the client keeps it. Give the rule to liveView instead',
  filterFields:
    "does not cover loaded rows, and a recheck cannot take a field back. Use liveView's fields option instead",
};

/** The opening of a view's stream of changes. It warns about the checks in that stream. */
export class ViewOpening extends Opening {
  /**
   * Cleared at the first change, since a guard that starts after that may be downstream of the
   * view.
   */
  warnsOfChecks = true;
  private loadHasStarted = false;

  constructor(isPulled: boolean) {
    const atOnce = (callback: () => void): void => {
      callback();
    };
    super(Opening.enclosing(), isPulled ? undefined : atOnce);
  }

  /**
   * `onOpened` starts the load. It runs outside this opening, since checks in the load are not
   * upstream of the view.
   */
  override start(fn: () => void, onOpened: () => void): void {
    super.start(fn, () => {
      this.loadHasStarted = true;
      inStartupContext(this.parent, onOpened);
    });
  }

  protected override checkStarted({ name, role, rule }: Check): void {
    if (!this.warnsOfChecks || !rule) return;
    const check = `A ${name} with the rule ${rule.description} starts ahead of a liveView`;
    const harm = FILTER_HARM[name];
    // Only warn, because a filter on a field that never changes, such as the tenant, is correct.
    if (harm) warnOnce(ViewOpening, `${check}. If it filters the changes, it ${harm}.`);
    else if (this.loadHasStarted && role !== 'filter') {
      warnOnce(
        ViewOpening,
        `${check}, but only after its load, so it cannot hold the loaded rows back. Put the check ` +
          'after the view, or secure the function that returns the view.',
      );
    }
  }
}
