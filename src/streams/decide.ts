import type { Ask, Listener } from '../core/asking.js';
import { report } from '../core/audit/report.js';
import type { RuleSettings } from '../core/decision.js';
import type { Evaluation } from '../core/evaluation.js';
import type { Step } from '../core/step.js';
import type { Verdict } from '../core/verdict.js';
import {
  ConfigurationError,
  type AuthorizationFailedError,
  type DenialReason,
} from '../foundation/errors.js';
import { mayHoldOthers } from '../foundation/type-checks.js';

/**
 * What `decide` says of one element. Only a grant has `value`. JSON, `console.log` and a spread
 * leave `withheld` out.
 */
export type Decision<T> =
  | { readonly outcome: 'granted'; readonly value: T }
  | { readonly outcome: 'denied'; readonly withheld: T; readonly reason: DenialReason | undefined }
  | { readonly outcome: 'failed'; readonly withheld: T; readonly error: AuthorizationFailedError };

/** Keeps the element in a `#private` field, which no serializer or logger reads. */
class Withholding {
  readonly #element: unknown;

  constructor(element: unknown) {
    this.#element = element;
  }

  get withheld(): unknown {
    return this.#element;
  }
}

class Denial extends Withholding {
  readonly outcome = 'denied';

  constructor(
    element: unknown,
    readonly reason: DenialReason | undefined,
  ) {
    super(element);
  }
}

class Failure extends Withholding {
  readonly outcome = 'failed';

  constructor(
    element: unknown,
    readonly error: AuthorizationFailedError,
  ) {
    super(element);
  }
}

/** The step for `decide`: it delivers every element's outcome. */
export class DecideStep implements Step<Verdict> {
  constructor(private readonly check: RuleSettings) {}

  open(evaluation: Evaluation, listener: Listener): Ask {
    return this.check.rule.open(evaluation, listener);
  }

  hasOutput(): boolean {
    return true;
  }

  output(element: unknown, verdict: Verdict, { call }: Evaluation): Decision<unknown> {
    const { check } = this;
    if (mayHoldOthers(element)) check.screen?.(element);
    report(check, call, verdict, element);
    if (verdict.kind === 'granted') return { outcome: 'granted', value: element };
    if (verdict.kind === 'denied') return new Denial(element, verdict.reason);
    // As an outcome, a mistake in the rule would send a whole queue to its dead letters.
    if (verdict.error.cause instanceof ConfigurationError) throw verdict.error.cause;
    return new Failure(element, verdict.error);
  }
}
