// Safety net. Refuses the checks downstream of a live view that would drop its events.
// It catches: such a check whose first element is a view's first event, and a `whileAuthorized`
// under which a view has started by then. The check fails at that element.
// It misses: a filter behind a `map`, and a check that joins a running share.
// The sound form is to give the view that check's rule.
import { ConfigurationError } from '../foundation/errors.js';
import { processWide } from '../foundation/process-wide.js';
import type { Check } from './checks.js';

/** The first event of each view, and the `Evaluation` of each stream under which one started. */
export const fromViews = processWide('from live views', () => new WeakSet<object>());

/** Whether a denial makes the check withhold elements, and go on. */
export function dropsElements(check: Check): boolean {
  if (check.role === 'watch') return check.whenDenied !== 'error';
  return check.role === 'filter' || (check.role === 'authorize' && check.onDenied !== undefined);
}

/** How to have a view apply the check's rule itself. */
export function moveIntoView({ name, role }: Check): string {
  if (name === 'filterFields') return 'Move it in: { fields: shape }.';
  const ifWatch = role === 'watch' ? " Give the view its recheck, or use whenDenied: 'error'." : '';
  return `Move it in: liveView(allOf(rule, ...), ...).${ifWatch}`;
}

/** The error for a check that drops elements, if its first element shows that it follows a view. */
export function refusalAfterView(
  check: Check,
  evaluation: object,
  first: unknown,
): Error | undefined {
  const isUnderIt = check.role === 'watch' && fromViews.has(evaluation);
  if (!isUnderIt && !fromViews.has(first as object)) return undefined;
  const received = "a live view's events, whose client would keep a row if one were dropped";
  return new ConfigurationError(check.name, received, moveIntoView(check));
}
