import type { FilterCheck } from '../engine/check.js';
import { passOver, report } from '../engine/report.js';
import type { Evaluation, QuestionQueue } from '../evaluation/evaluation.js';
import { Pending, type Listener, type Outcome } from '../evaluation/pending.js';
import { endingWith, grantedAs, type Verdict } from '../evaluation/verdict.js';
import { collectionIn, withCollection, type Each } from './shape.js';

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
  // Copied first: the source may change the collection while it is judged.
  private readonly members: unknown[];
  private readonly outcomes: Outcome[] = [];
  private open = 0;
  private asking = false;
  private failed = false;
  private holdsUp = false;

  constructor(
    private readonly check: FilterCheck,
    private readonly evaluation: Evaluation,
    collection: Iterable<unknown>,
    private readonly rebuild: (kept: unknown[]) => unknown,
  ) {
    this.members = [...collection];
  }

  settle({ kind }: Verdict): void {
    this.open--;
    this.failed ||= kind === 'failed' && this.check.onError === 'fail';
    if (!this.asking && (this.holdsUp || this.open === 0 || this.failed)) this.ask();
  }

  ask(): void {
    const { members, outcomes, evaluation, check } = this;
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
    const { check, members, outcomes } = this;
    const kept: unknown[] = [];
    for (let index = 0; index < outcomes.length; index++) {
      const outcome = outcomes[index] as Outcome;
      // A member may still be open if a later one has failed.
      const verdict = outcome.kind === 'pending' ? outcome.peek() : outcome;
      if (!verdict) continue;
      if (verdict.kind === 'granted' && verdict.instead) {
        kept.push(verdict.instead());
        continue;
      }
      report(check, this.evaluation.call, verdict, members[index]);
      if (verdict.kind === 'granted') kept.push(members[index]);
      else if (verdict.kind === 'failed') passOver(check, this.evaluation, verdict.error);
    }
    return this.rebuild(kept);
  }
}

/** Judges the members of a collection. `rebuild` makes what goes out of those that are left. */
export function judgeMembers(
  check: FilterCheck,
  evaluation: Evaluation,
  collection: Iterable<unknown>,
  rebuild: (kept: unknown[]) => unknown,
): Outcome {
  const members = new Members(check, evaluation, collection, rebuild);
  members.ask();
  return members.verdict.peek() ?? members.verdict;
}

/** Turns a filter of elements into one of the members of each emission. */
export function overMembers(check: FilterCheck, each: Each, judgeAll = judgeMembers): FilterCheck {
  const judge = (emission: unknown, evaluation: Evaluation): Outcome => {
    if (emission === null || emission === undefined) return grantedAs(() => emission);
    try {
      const collection = collectionIn(emission, each, `${check.name} each`);
      const rebuild = withCollection.bind(undefined, emission, each, collection);
      return judgeAll(check, evaluation, collection, rebuild);
    } catch (error) {
      return endingWith(error);
    }
  };
  return { ...check, rule: { ...check.rule, judge }, ofParts: true };
}
