// The steps of `postFilter` and `postAuthorize`. Each returns the element on one
// line only, after a grant.
import type { AccessDeniedError } from '../foundation/errors.js';
import { mayHoldOthers } from '../foundation/type-checks.js';
import type { Ask, Askable, Listener } from './asking.js';
import { denialError, report, warnOfDrop } from './audit/report.js';
import type { Evaluation } from './evaluation.js';
import type { CheckSettings } from './settings.js';
import { Fallback, NOTHING, type Step } from './step.js';
import type { Verdict } from './verdict.js';

/** The settings of a check that asks a rule about each element. */
export interface RuleSettings extends CheckSettings {
  readonly rule: Askable;
  /** Throws for an element on which no verdict counts, such as a Promise. That ends the stream. */
  readonly screen?: ((element: unknown) => void) | undefined;
}

/** The settings of a check that drops what is denied. */
export interface FilterSettings extends RuleSettings {
  /** What to do when the rule fails: end the stream, or drop that element. */
  readonly onError: 'fail' | 'drop';
}

/** The settings of a check that ends the stream at a denial. */
export interface AuthorizeSettings extends RuleSettings {
  /** Gives a value in place of what was denied. */
  readonly onDenied: ((error: AccessDeniedError, subject: unknown) => unknown) | undefined;
}

/** Delivers what is granted, and drops the rest. */
export class FilterStep implements Step<Verdict> {
  constructor(private readonly check: FilterSettings) {}

  open(evaluation: Evaluation, listener: Listener): Ask {
    return this.check.rule.open(evaluation, listener);
  }

  hasOutput(verdict: Verdict): boolean {
    return verdict.kind === 'granted';
  }

  output(element: unknown, verdict: Verdict, evaluation: Evaluation): unknown {
    const { check } = this;
    if (check.screen && mayHoldOthers(element)) check.screen(element);
    report(check, evaluation.call, verdict, element);
    if (verdict.kind === 'granted') return element;
    if (verdict.kind === 'denied') return NOTHING;
    if (check.onError === 'fail') throw verdict.error;
    warnOfDrop(check, evaluation, verdict.error);
    return NOTHING;
  }
}

/**
 * Delivers what is granted. Anything else ends the stream,
 * except a denial that `onDenied` replaces.
 */
export class AuthorizeStep implements Step<Verdict> {
  constructor(private readonly check: AuthorizeSettings) {}

  open(evaluation: Evaluation, listener: Listener): Ask {
    return this.check.rule.open(evaluation, listener);
  }

  hasOutput(verdict: Verdict): boolean {
    return verdict.kind === 'granted' || (verdict.kind === 'denied' && !!this.check.onDenied);
  }

  output(element: unknown, verdict: Verdict, { call }: Evaluation): unknown {
    const { check } = this;
    if (check.screen && mayHoldOthers(element)) check.screen(element);
    report(check, call, verdict, element);
    if (verdict.kind === 'granted') return element;
    if (verdict.kind === 'failed') throw verdict.error;
    const [error, { onDenied }] = [denialError(check, call, verdict), check];
    if (!onDenied) throw error;
    return new Fallback(() => onDenied(error, element));
  }
}
