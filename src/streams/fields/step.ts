import type { Ask, Listener, Ticket } from '../../core/asking.js';
import { FilterStep } from '../../core/decision.js';
import type { Evaluation } from '../../core/evaluation.js';
import type { Step } from '../../core/step.js';
import type { Verdict } from '../../core/verdict.js';
import type { RuleNode } from '../../rules/rule.js';
import type { FilterCheck } from '../checks.js';
import { Copier, requireFields, type Mask } from './copy.js';
import type { Flag, Shape } from './shape.js';

/** One element's verdicts. It is also the ticket of each question about that element. */
interface ElementVerdicts {
  /** What the rules judge. */
  readonly subject: unknown;
  readonly ticket: Ticket;
  /**
   * By the rule's place in the shape. A verdict is missing if another has failed the stream first.
   */
  readonly verdicts: (Verdict | undefined)[];
  /** How many answers are still to come. */
  open: number;
  hasFailed: boolean;
  /** Whether the guard waits to be told of it. */
  isAwaited: boolean;
}

/**
 * What comes of asking about an element's fields. An error waits for its turn, like any other
 * result.
 */
export type FieldsResult = ElementVerdicts | { readonly error: unknown } | 'empty';

interface Reporter {
  readonly rule: number;
  readonly filter: FilterStep;
}

const FIX = "Give objects with fields. For a collection of them, say each: true or each: 'items'.";

/**
 * The step for `filterFields`: it asks each rule of a shape once, and delivers a copy with the
 * granted fields.
 */
export class FieldsStep implements Step<FieldsResult> {
  /** For each field that has a rule: that rule's place, and the filter that reports its verdict. */
  private readonly guardedFields: Reporter[];
  /** The same for each flag, of which only a failure is reported. */
  private readonly flags: Reporter[];

  /**
   * Where several shapes apply in turn, `originals` has the element behind each copy, which the
   * rules judge.
   */
  constructor(
    private readonly check: FilterCheck,
    readonly shape: Shape,
    private readonly mask?: Mask,
    private readonly originals?: WeakMap<object, unknown>,
  ) {
    const reporterOf = ({ path, rule }: Flag): Reporter => ({
      rule,
      filter: new FilterStep({ ...check, field: path, rule: shape.rules[rule] as RuleNode }),
    });
    this.guardedFields = shape.guarded.map(reporterOf);
    this.flags = shape.flags.map(reporterOf);
  }

  open(evaluation: Evaluation, listener: Listener<FieldsResult>): Ask<FieldsResult> {
    const asks = this.shape.rules.map((rule, index) =>
      rule.open(evaluation, {
        answer: (ticket, verdict) => {
          const result = ticket as ElementVerdicts;
          result.open--;
          this.record(result, index, verdict);
          if (!result.isAwaited || (result.open > 0 && !result.hasFailed)) return;
          result.isAwaited = false;
          listener.answer(result.ticket, result);
        },
        subjectOf: (ticket) => (ticket as ElementVerdicts).subject,
      }),
    );
    const where = `${this.check.name} element`;

    return (element, ticket) => {
      if (element === null || element === undefined) return 'empty';
      try {
        requireFields(element, where, FIX);
      } catch (error) {
        return { error };
      }
      const subject = this.originals?.get(element) ?? element;
      const verdicts = new Array<Verdict | undefined>(asks.length);
      const result = { subject, ticket, verdicts, open: 0, hasFailed: false, isAwaited: false };
      for (let index = 0; index < asks.length; index++) {
        const verdict = (asks[index] as Ask)(subject, result);
        if (verdict) this.record(result, index, verdict);
        else result.open++;
      }
      result.isAwaited = result.open > 0 && !result.hasFailed;
      return result.isAwaited ? undefined : result;
    };
  }

  hasOutput(): boolean {
    return true;
  }

  output(element: unknown, result: FieldsResult, evaluation: Evaluation): unknown {
    if (result === 'empty') return element;
    if ('error' in result) throw result.error;
    const { subject, verdicts } = result;
    for (const { rule, filter } of this.guardedFields) {
      const verdict = verdicts[rule];
      // For the audit, and to throw if a failure ends the stream. The copier reads the verdicts
      // itself.
      if (verdict) filter.output(subject, verdict, evaluation);
    }
    for (const { rule, filter } of this.flags) {
      const verdict = verdicts[rule];
      if (verdict?.kind === 'failed') filter.output(subject, verdict, evaluation);
    }
    const copier = new Copier(verdicts, this.mask, evaluation);
    const copy = copier.copy(element as Record<string, unknown>, this.shape.fields);
    this.originals?.set(copy, subject);
    return copy;
  }

  private record(result: ElementVerdicts, index: number, verdict: Verdict): void {
    result.verdicts[index] = verdict;
    result.hasFailed ||= verdict.kind === 'failed' && this.check.onError === 'fail';
  }
}
