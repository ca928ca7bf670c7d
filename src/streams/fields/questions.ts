// Asks a shape's rules about an element, and about each record under `related`. The objects that
// nested shapes apply to are read here, once, so that the copy is made of those that were judged.
import type { Ask, Listener, Ticket } from '../../core/asking.js';
import type { Evaluation } from '../../core/evaluation.js';
import type { Verdict } from '../../core/verdict.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { isRecord, typeOf } from '../../foundation/validate.js';
import { Members } from '../each/members.js';
import { holdsElements } from '../each/screen.js';
import { isScalarObject, requireShallow } from './plain-value.js';
import type { Field, RecordRules, Shape } from './shape.js';

/** An object, as a shape reads it. */
export type Fields = Record<string, unknown>;

/** An object that a shape applies to. */
export interface Part {
  readonly object: Fields;
  /** What each of its fields that have a nested shape holds, in the shape's order. */
  nested: Nested[] | undefined;
}

/** What a field with a nested shape holds. The members of a collection are `Nested` in turn. */
export type Nested = Part | Members | null | undefined;

/** An object that rules judge. It is also the ticket of each question about it. */
export interface JudgedRecord extends Part {
  /** What the rules get: the object, or the original of which it is a copy. */
  readonly subject: unknown;
  readonly fields: readonly Field[];
  readonly rules: RecordRules;
  /** By the rule's index. A verdict is missing if another has failed the stream first. */
  readonly verdicts: (Verdict | undefined)[];
  readonly element: ElementAnswers;
}

/** All the answers for one element. */
export interface ElementAnswers {
  readonly ticket: Ticket;
  /** Missing if the element is `null` or `undefined`. */
  record: JudgedRecord | undefined;
  /** What reading the element threw. It waits for its turn, like any other result. */
  thrown: { readonly error: unknown } | undefined;
  /** How many answers are still to come. */
  open: number;
  hasFailed: boolean;
  /** Whether the guard waits to be told of it. */
  isAwaited: boolean;
}

/** What the questions need of their check. */
export interface ShapeSettings {
  /** What errors call the element. */
  readonly option: string;
  readonly shape: Shape;
  readonly endsAtFailure: boolean;
  /** Where several shapes apply in turn: the object behind each copy, which the rules judge. */
  readonly originals: WeakMap<object, unknown> | undefined;
}

const ELEMENT_FIX =
  "Give objects with fields. For a collection of them, say each: true, or each: 'items' with keep.";
const NESTED_FIX = 'A nested shape needs an object with fields, or a collection of them.';

/** A field's value. What every object inherits, such as `constructor`, is no value. */
export function read(object: Fields, { key, builtIn }: Field): unknown {
  return builtIn && !Object.hasOwn(object, key) ? undefined : object[key];
}

function isList(value: unknown): value is Iterable<unknown> {
  if (typeof value !== 'object' || !(value as Partial<Iterable<unknown>>)[Symbol.iterator])
    return false;
  return !ArrayBuffer.isView(value);
}

/** Throws for a value whose content is not in its fields, since its copy would be empty. */
function requireFields(value: unknown, option: string, fix: string): Fields {
  if (!isRecord(value)) throw new ConfigurationError(option, typeOf(value), fix);
  const isScalar = value.constructor !== Object && isScalarObject(value);
  if (!isScalar && typeof value.then !== 'function' && !holdsElements(value)) return value;
  throw new ConfigurationError(option, 'an object that is no record', fix);
}

/** The questions of one stream or call. */
export class FieldQuestions {
  private readonly asks: Ask[];

  constructor(
    private readonly settings: ShapeSettings,
    evaluation: Evaluation,
    private readonly listener: Listener<ElementAnswers>,
  ) {
    this.asks = settings.shape.rules.map((rule, index) =>
      rule.open(evaluation, {
        answer: (record, verdict) => {
          this.answer(record as JudgedRecord, index, verdict);
        },
        subjectOf: (record) => (record as JudgedRecord).subject,
      }),
    );
  }

  /** Asks about an element, as an `Ask` does. */
  ask(value: unknown, ticket: Ticket): ElementAnswers | undefined {
    // prettier-ignore
    const element: ElementAnswers = {
      ticket, record: undefined, thrown: undefined, open: 0, hasFailed: false, isAwaited: false,
    };
    if (value === null || value === undefined) return element;
    const { option, shape } = this.settings;
    try {
      const object = requireFields(value, option, ELEMENT_FIX);
      element.record = this.judge(object, shape.fields, shape.ofElement, element);
    } catch (error) {
      element.thrown = { error };
    }
    element.isAwaited = element.open > 0 && !element.hasFailed && !element.thrown;
    return element.isAwaited ? undefined : element;
  }

  private answer(record: JudgedRecord, rule: number, verdict: Verdict): void {
    const { element } = record;
    if (!element.isAwaited) return;
    try {
      this.take(record, rule, verdict);
    } catch (error) {
      element.thrown = { error };
    }
    if (--element.open > 0 && !element.hasFailed && !element.thrown) return;
    element.isAwaited = false;
    this.listener.answer(element.ticket, element);
  }

  private judge(
    object: Fields,
    fields: readonly Field[],
    rules: RecordRules,
    element: ElementAnswers,
  ): JudgedRecord {
    const subject = this.settings.originals?.get(object) ?? object;
    const verdicts = new Array<Verdict | undefined>(this.asks.length);
    const record = { object, nested: undefined, subject, fields, rules, verdicts, element };
    if (rules.only) this.askRule(record, rules.only.rule);
    else this.askAboutFields(record);
    return record;
  }

  private askRule(record: JudgedRecord, rule: number): void {
    const verdict = (this.asks[rule] as Ask)(record.subject, record);
    if (verdict) this.take(record, rule, verdict);
    else record.element.open++;
  }

  private take(record: JudgedRecord, rule: number, verdict: Verdict): void {
    record.verdicts[rule] = verdict;
    if (verdict.kind === 'failed') record.element.hasFailed ||= this.settings.endsAtFailure;
    // Nothing of a record is read, and no other rule is asked, until `only` has granted it.
    if (verdict.kind === 'granted' && rule === record.rules.only?.rule) this.askAboutFields(record);
  }

  private askAboutFields(record: JudgedRecord): void {
    for (const rule of record.rules.rules) this.askRule(record, rule);
    record.nested = this.nestedIn(record.object, record.fields, record.element);
  }

  private nestedIn(
    object: Fields,
    fields: readonly Field[],
    element: ElementAnswers,
  ): Nested[] | undefined {
    let nested: Nested[] | undefined;
    for (const field of fields) {
      if (field.fields) (nested ??= []).push(this.within(read(object, field), field, element, 0));
    }
    return nested;
  }

  private within(value: unknown, field: Field, element: ElementAnswers, depth: number): Nested {
    if (value === null || value === undefined) return value;
    if (isList(value)) {
      requireShallow(field, depth);
      const list = new Members(value, true);
      const { members } = list;
      for (let index = 0; index < members.length; index++) {
        members[index] = this.within(members[index], field, element, depth + 1);
      }
      return list;
    }
    const object = requireFields(value, field.option, NESTED_FIX);
    const fields = field.fields as readonly Field[];
    if (field.related) return this.judge(object, fields, field.related, element);
    return { object, nested: this.nestedIn(object, fields, element) };
  }
}
