// Safety net. Refuses the checks upstream of a live view that cannot protect it.
// It catches: a check on the view's changes, and any check that starts only after the load has. The
// view fails as that check starts.
// It misses: a check on the other side of a Subject, or of a share that is running already.
// The sound form is to give the view the filter's rule, and to put other checks after the view.
import type { Check } from '../checks.js';
import { Opening } from '../opening.js';
import { dropsElements, moveIntoView } from '../checks-after-view.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { inOpening } from '../../foundation/starters.js';
import { anonymous } from '../../identity/authentication.js';
import { sameUser } from '../../identity/owner.js';
import { currentScope } from '../../identity/scope.js';

const IF_UNRELATED =
  "If it is not meant to protect the view's entities, add allowChecksAhead: true.";

/** The opening of a view's stream of changes. It watches the checks in that stream. */
export class ViewOpening extends Opening {
  private loadHasStarted = false;
  /** The rules that the load has waited for. They may start again, as under `retry`. */
  private awaitedRules: Set<string> | undefined = undefined;

  /** Without `refuse`, any check may stand ahead of the view. */
  constructor(
    isPulled: boolean,
    private readonly refuse: ((error: ConfigurationError) => void) | undefined,
  ) {
    const atOnce = (callback: () => void): void => {
      callback();
    };
    super(Opening.enclosing(), isPulled ? undefined : atOnce);
  }

  /** `onOpened` starts the load. */
  override start(fn: () => void, onOpened: () => void): void {
    super.start(fn, () => {
      this.loadHasStarted = true;
      this.outside(onOpened);
    });
  }

  /** Runs code whose checks are not upstream of the view: its load, or its consumer. */
  outside(fn: () => void): void {
    inOpening(this.parent, fn);
  }

  protected override checkStarted(check: Check, isOfOneValue: boolean): void {
    const { name, role, rule, authentication = currentScope() ?? anonymous } = check;
    // A check of another user, such as the service account of a shared feed, is not about the viewer.
    if (!rule || !this.refuse || !sameUser(authentication, this.scope ?? anonymous)) return;
    const refuse = (problem: string, fix: string): void => {
      const received = `a ${name} ahead of it (rule: ${rule.description}), ${problem}`;
      this.refuse?.(new ConfigurationError('liveView', received, `${fix} ${IF_UNRELATED}`));
    };
    if (!isOfOneValue && (role === 'authorize' || dropsElements(check)))
      refuse('which loaded rows do not pass, and which takes nothing back', moveIntoView(check));
    else if (!this.loadHasStarted) (this.awaitedRules ??= new Set()).add(rule.description);
    else if (!this.awaitedRules?.has(rule.description)) {
      const fix = 'Put the check after the view, or secure the function that returns the view.';
      refuse('which starts too late to hold the loaded rows back', fix);
    }
  }
}
