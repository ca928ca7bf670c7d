import type { FilterCheck } from '../checks.js';
import { passOver, report } from '../../core/audit/report.js';
import type { Evaluation, QuestionQueue } from '../../core/evaluation.js';
import { Pending, type Listener, type Outcome } from '../../rules/pending.js';
import { endingWith, grantedAs, type Verdict } from '../../core/verdict.js';
import type { Place } from './place.js';
import { DROPPED, Splitter, type Parts } from './split.js';

/** The least number of one emission's members that may await their answers at once. */
const WINDOW = 1000;

/** Keeps a stream's next emission unasked while one before it has members that are. */
class Unasked implements QuestionQueue {
  readonly calls = 0;
  readonly stalledSince = Infinity;
  emissions = 0;

  constructor(readonly key: unknown) {}

  get full(): boolean {
    return this.emissions > 0;
  }

  dispatch(): void {
    // The members' own answers move it on.
  }

  close(): void {
    // It holds nothing.
  }
}

/** The questions about one emission's members. */
class Members implements Listener<Verdict> {
  readonly verdict = new Pending();
  private readonly outcomes: Outcome[] = [];
  private open = 0;
  private asking = false;
  private failed = false;
  private holdsUp = false;

  constructor(
    private readonly check: FilterCheck,
    private readonly evaluation: Evaluation,
    private readonly parts: Parts,
  ) {}

  settle({ kind }: Verdict): void {
    this.open--;
    this.failed ||= kind === 'failed' && this.check.onError === 'fail';
    if (!this.asking && (this.holdsUp || this.open === 0 || this.failed)) this.ask();
  }

  ask(): void {
    const { outcomes, evaluation, check } = this;
    const { members } = this.parts;
    if (this.verdict.peek()) return;
    this.asking = true;
    while (outcomes.length < members.length && !this.failed && !evaluation.closed) {
      if (this.open >= WINDOW && this.open >= evaluation.readAhead) break;
      const outcome = check.rule.judge(members[outcomes.length], evaluation);
      outcomes.push(outcome);
      this.open++;
      if (outcome.kind === 'pending') outcome.listen(this);
      else this.settle(outcome);
    }
    this.asking = false;
    const holdsUp = outcomes.length < members.length && !this.failed;
    if (holdsUp !== this.holdsUp) this.unasked.emissions += holdsUp ? 1 : -1;
    this.holdsUp = holdsUp;
    evaluation.full ||= holdsUp;
    if (this.failed || (this.open === 0 && !holdsUp))
      this.verdict.settle(grantedAs(this.filtered.bind(this)));
  }

  private get unasked(): Unasked {
    return this.evaluation.queueFor(this.check, Unasked);
  }

  /** Runs when the emission's turn has come, so that the audit and a failure keep the source's order. */
  private filtered(): unknown {
    const { check, outcomes, evaluation, parts } = this;
    const results = parts.members.map((member, index) => {
      const outcome = outcomes[index];
      // A member may be unasked or still open if another one has failed.
      const verdict = outcome?.kind === 'pending' ? outcome.peek() : outcome;
      if (!verdict) return DROPPED;
      if (verdict.kind === 'granted' && verdict.instead) return verdict.instead();
      report(check, evaluation.call, verdict, member);
      if (verdict.kind === 'failed') passOver(check, evaluation, verdict.error);
      return verdict.kind === 'granted' ? member : DROPPED;
    });
    return parts.rebuild(results);
  }
}

/** Turns a filter of elements into one of the members of each emission. `byValue` judges a Map's values. */
export function overMembers(check: FilterCheck, place: Place, byValue = false): FilterCheck {
  const splitter = new Splitter(check.name, place, byValue);
  const judge = (emission: unknown, evaluation: Evaluation): Outcome => {
    if (emission === null || emission === undefined) return grantedAs(() => emission);
    try {
      const members = new Members(check, evaluation, splitter.split(emission, evaluation));
      members.ask();
      return members.verdict.peek() ?? members.verdict;
    } catch (error) {
      return endingWith(error);
    }
  };
  return { ...check, rule: { ...check.rule, judge }, ofParts: true };
}
