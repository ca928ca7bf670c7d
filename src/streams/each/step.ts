import type { Ask, Listener, Ticket } from '../../core/asking.js';
import type { Evaluation, QuestionQueue } from '../../core/evaluation.js';
import { Fallback, NOTHING, type Step } from '../../core/step.js';
import type { MembersPlace } from './place.js';
import type { Screen } from './screen.js';
import { Splitter, type Parts } from './split.js';

/**
 * This many of one emission's members may await their answers at once, or more if the rule's calls
 * hold more.
 */
const WINDOW = 1000;

/**
 * While an emission has members that wait to be asked,
 * this keeps the next emission from being asked.
 */
class UnaskedMembers implements QuestionQueue {
  emissions = 0;

  constructor(readonly key: unknown) {}

  get full(): boolean {
    return this.emissions > 0;
  }
}

/** The questions about one emission's members. A member's ticket is its index. */
class MemberQuestions<Result> implements Listener<Result> {
  /** By index. A member has none if it was unasked or still open when another one failed. */
  readonly results: (Result | undefined)[];
  /** Called when the last answer has come, unless `askMore` could say so itself. */
  onDone: (() => void) | undefined = undefined;
  private readonly ask: Ask<Result>;
  private asked = 0;
  private open = 0;
  private isAsking = false;
  private hasFailed = false;
  private hasUnasked = false;

  constructor(
    readonly parts: Parts,
    private readonly step: MembersStep<Result>,
    private readonly evaluation: Evaluation,
  ) {
    this.results = new Array<Result | undefined>(parts.members.length);
    this.ask = step.ofMember.open(evaluation, this);
  }

  answer(index: Ticket, result: Result): void {
    this.open--;
    this.results[index as number] = result;
    this.hasFailed ||= this.step.endsStream(result);
    const { onDone } = this;
    if (this.isAsking || !onDone || !this.askMore()) return;
    this.onDone = undefined;
    onDone();
  }

  subjectOf(index: Ticket): unknown {
    return this.parts.members[index as number];
  }

  /** Asks about as many members as there is room for. Returns whether the emission is decided. */
  askMore(): boolean {
    const { results, evaluation, ask, step } = this;
    const { members } = this.parts;
    this.isAsking = true;
    while (this.asked < members.length && !this.hasFailed && !evaluation.closed) {
      if (this.open >= WINDOW && this.open >= evaluation.readAhead) break;
      const index = this.asked++;
      const result = (results[index] = ask(members[index], index));
      if (result === undefined) this.open++;
      else this.hasFailed ||= step.endsStream(result);
    }
    this.isAsking = false;
    const hasUnasked = this.asked < members.length && !this.hasFailed;
    if (hasUnasked !== this.hasUnasked) {
      evaluation.queueFor(step, UnaskedMembers).emissions += hasUnasked ? 1 : -1;
      this.hasUnasked = hasUnasked;
    }
    evaluation.full ||= hasUnasked;
    return this.hasFailed || (this.open === 0 && !hasUnasked);
  }
}

/** What comes of asking about an emission. An error waits for its turn, like any other result. */
type EmissionResult<Result> = MemberQuestions<Result> | { readonly error: unknown } | 'empty';

/** The step for `each`: it applies another step to the members of a collection in each emission. */
export class MembersStep<Result> implements Step<EmissionResult<Result>> {
  private readonly splitter: Splitter;

  /**
   * `endsStream` tells a result after which no further member needs to be asked about. `screen` is
   * for members that a rule judges: see `Splitter`.
   */
  constructor(
    checkName: string,
    place: MembersPlace,
    readonly ofMember: Step<Result>,
    readonly endsStream: (result: Result) => boolean,
    screen?: Screen,
  ) {
    this.splitter = new Splitter(checkName, place, screen);
  }

  open(
    evaluation: Evaluation,
    listener: Listener<EmissionResult<Result>>,
  ): Ask<EmissionResult<Result>> {
    return (emission, ticket) => {
      if (emission === null || emission === undefined) return 'empty';
      let parts: Parts;
      try {
        parts = this.splitter.split(emission);
      } catch (error) {
        return { error };
      }
      const questions = new MemberQuestions(parts, this, evaluation);
      if (questions.askMore()) return questions;
      questions.onDone = () => {
        listener.answer(ticket, questions);
      };
      return undefined;
    };
  }

  hasOutput(): boolean {
    return true;
  }

  output(emission: unknown, result: EmissionResult<Result>, evaluation: Evaluation): unknown {
    if (result === 'empty') return emission;
    if (!(result instanceof MemberQuestions)) throw result.error;
    const { parts, results } = result;
    const { members } = parts;
    const outputs = new Array<unknown>(members.length);
    for (let index = 0; index < members.length; index++) {
      const member = members[index];
      const own = results[index];
      const output = own === undefined ? NOTHING : this.ofMember.output(member, own, evaluation);
      // The fallback for a denied member takes the place of the whole emission.
      if (output !== member && output !== NOTHING && output instanceof Fallback) return output;
      outputs[index] = output;
    }
    return parts.rebuild(outputs, 0);
  }
}
