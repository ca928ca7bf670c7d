import type { Ask, Listener, Ticket } from '../../core/asking.js';
import { report } from '../../core/audit/report.js';
import { FilterStep } from '../../core/decision.js';
import type { Evaluation } from '../../core/evaluation.js';
import { Guard } from '../../core/guard.js';
import { NOTHING, type Step } from '../../core/step.js';
import { GRANTED, type Verdict } from '../../core/verdict.js';
import type { FieldsResult } from '../fields/step.js';
import type { EntityUpdate } from './entity-update.js';
import type { ClientCopy } from './client-copy.js';
import type { LiveEvent, LiveSettings } from './settings.js';

/** Changes the client's copy, and returns the event that tells the client so, if one is needed. */
export type Effect = () => LiveEvent<unknown> | undefined;

/** What the step needs of the view that an input comes from. */
export interface InputSender {
  readonly copy: ClientCopy;
  /** The guard that judges its inputs. The step sets it. */
  judge: Guard | undefined;
  /** Set if the view has been refused. Its inputs that are still on their way must have no effect. */
  readonly refusal: Error | undefined;
  /** The moment of the latest change that has not had its effect yet, or 0. */
  readonly changedAt: number;
  /** Called when an input has had its effect on the client's copy. */
  inputDone(input: Input, event: ReturnType<Effect>): void;
}

/**
 * What a view sends through its guard: either an entity to judge, or an effect that must run after
 * all earlier inputs have had theirs.
 */
export interface Input {
  readonly view: InputSender;
  readonly origin: 'changes' | 'rows';
  /** For a change, the moment at which it came. Otherwise 0. */
  readonly changedAt: number;
  readonly update: EntityUpdate | undefined;
  readonly effect: Effect | undefined;
}

/** The rule's verdict on an entity and, after a grant, the verdicts on its fields. */
interface EntityResult {
  readonly verdict: Verdict;
  readonly fields: FieldsResult | undefined;
}

type InputResult = EntityResult | 'not asked';

/**
 * The step for `liveView`: it judges each entity, and turns the verdict into a `set`,
 * a `remove` or nothing.
 */
export class LiveStep implements Step<InputResult> {
  private readonly filter: FilterStep;

  constructor(private readonly settings: LiveSettings) {
    this.filter = new FilterStep(settings.check);
  }

  open(evaluation: Evaluation, listener: Listener<InputResult>): Ask<InputResult> {
    const guard = listener instanceof Guard ? listener : undefined;
    const subjectOf = (ticket: Ticket): unknown =>
      (listener.subjectOf(ticket) as Input | undefined)?.update?.entity;
    const askFields = this.settings.fields?.open(evaluation, {
      answer(ticket, fields) {
        listener.answer(ticket, { verdict: GRANTED, fields });
      },
      subjectOf,
    });
    const afterRule = (
      verdict: Verdict,
      entity: unknown,
      ticket: Ticket,
    ): EntityResult | undefined => {
      if (!askFields || verdict.kind !== 'granted') return { verdict, fields: undefined };
      const fields = askFields(entity, ticket);
      return fields && { verdict, fields };
    };
    const askRule = this.filter.open(evaluation, {
      answer(ticket, verdict) {
        const result = afterRule(verdict, subjectOf(ticket), ticket);
        if (result) listener.answer(ticket, result);
      },
      subjectOf,
    });

    return (input, ticket) => {
      const { view, update, changedAt } = input as Input;
      view.judge = guard;
      if (!update || update.deleted) return 'not asked';
      evaluation.changedAt = changedAt;
      const verdict = askRule(update.entity, ticket);
      const result = verdict && afterRule(verdict, update.entity, ticket);
      // A rule that is asked after another's late answer may be asked about any open input.
      evaluation.changedAt = view.changedAt;
      return result;
    };
  }

  hasOutput(): boolean {
    return true;
  }

  output(element: unknown, result: InputResult, evaluation: Evaluation): unknown {
    const input = element as Input;
    const { view, update, effect } = input;
    if (view.refusal) throw view.refusal;
    const event = update ? this.apply(update, result, view.copy, evaluation) : effect?.();
    view.inputDone(input, event);
    evaluation.changedAt = view.changedAt;
    return event ?? NOTHING;
  }

  private apply(
    { entity, key, id, isFromLoad }: EntityUpdate,
    result: InputResult,
    copy: ClientCopy,
    evaluation: Evaluation,
  ): ReturnType<Effect> {
    if (
      result === 'not asked' ||
      this.filter.output(entity, result.verdict, evaluation) === NOTHING
    ) {
      return copy.remove(id);
    }
    const { check, fields } = this.settings;
    const overflow = copy.overflow(id);
    if (overflow) {
      report(check, evaluation.call, overflow, undefined);
      throw overflow.error;
    }
    const shown = fields
      ? fields.output(entity, result.fields as FieldsResult, evaluation)
      : entity;
    return copy.set(id, key, entity, shown, isFromLoad);
  }
}
