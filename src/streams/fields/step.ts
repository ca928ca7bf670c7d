import type { FilterCheck } from '../checks.js';
import { passOver, report } from '../../core/audit/report.js';
import type { Evaluation, RuleNode } from '../../core/evaluation.js';
import { Pending, type Listener, type Outcome } from '../../rules/pending.js';
import { endingWith, grantedAs, type Verdict } from '../../core/verdict.js';
import { completed, namedBy } from '../../rules/rule.js';
import { Copier, requireFields, type Mask } from './copy.js';
import type { Shape } from './shape.js';

/** What an element's verdicts weigh while some are open. */
const ELEMENT_BYTES = 200;

/** Gathers one element's verdicts, until all are in or one has failed the stream. */
class Gathering implements Listener<Verdict> {
  readonly verdict = new Pending();
  private open: number;

  constructor(
    private readonly outcomes: readonly Outcome[],
    private readonly endsOnFailure: boolean,
    private readonly conclude: (verdicts: Verdict[]) => Verdict,
  ) {
    this.open = outcomes.length;
    for (const outcome of outcomes) {
      if (outcome.kind === 'pending') outcome.listen(this);
      else this.settle(outcome);
    }
  }

  settle({ kind }: Verdict): void {
    this.open =
      kind === 'failed' && this.endsOnFailure ? Math.min(this.open - 1, 0) : this.open - 1;
    if (this.open !== 0) return;
    const verdicts = this.outcomes.map((each) => (each.kind === 'pending' ? each.peek() : each));
    this.verdict.settle(this.conclude(verdicts as Verdict[]));
  }
}

/**
 * The rule that grants a copy of each element with the fields that its user may see. Where several
 * shapes apply in turn, `originals` has the element behind each copy, which the rules must judge.
 */
export function fieldsRule(
  check: FilterCheck,
  shape: Shape,
  mask?: Mask,
  originals?: WeakMap<object, unknown>,
): RuleNode {
  const { rules, fields } = shape;
  const guarded = shape.guarded.map(({ path, rule }) => ({
    rule,
    check: { ...check, field: path, rule: rules[rule] as RuleNode },
  }));
  const where = `${check.name} element`;
  const fix =
    "Give objects with fields. For a collection of them, say each: true or each: 'items'.";

  /** The audit and the getters run when the element's turn has come. */
  const conclude = (
    holder: Record<string, unknown>,
    subject: unknown,
    evaluation: Evaluation,
    verdicts: readonly Verdict[],
  ): Verdict =>
    grantedAs(() => {
      for (const field of guarded) {
        // A verdict is missing if another has failed first.
        const verdict = verdicts[field.rule];
        if (verdict) report(field.check, evaluation.call, verdict, subject);
        if (verdict?.kind === 'failed') passOver(field.check, evaluation, verdict.error);
      }
      const copy = new Copier(verdicts, mask, evaluation).copy(holder, fields);
      originals?.set(copy, subject);
      return copy;
    });

  const judge = (element: unknown, evaluation: Evaluation): Outcome => {
    if (element === null || element === undefined) return grantedAs(() => element);
    let holder: Record<string, unknown>;
    try {
      holder = requireFields(element, where, fix);
    } catch (error) {
      return endingWith(error);
    }
    const subject = originals?.get(holder) ?? holder;
    const outcomes = rules.map((rule) => rule.judge(subject, evaluation));
    if (outcomes.every(isVerdict)) return conclude(holder, subject, evaluation, outcomes);
    const later = conclude.bind(undefined, holder, subject, evaluation);
    const { verdict } = new Gathering(outcomes, check.onError === 'fail', later);
    return verdict.peek() ?? verdict;
  };
  return completed({
    description: `filterFields(${shape.describe()})`,
    ...namedBy(rules),
    bytesPerQuestion: Math.max(0, ...rules.map((rule) => rule.bytesPerQuestion)) + ELEMENT_BYTES,
    judge,
  });
}

function isVerdict(outcome: Outcome): outcome is Verdict {
  return outcome.kind !== 'pending';
}
