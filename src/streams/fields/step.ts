import type { Ask, Listener } from '../../core/asking.js';
import { FilterStep } from '../../core/decision.js';
import type { Evaluation } from '../../core/evaluation.js';
import { NOTHING, type Step } from '../../core/step.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { hasMethod } from '../../foundation/type-checks.js';
import { requireSynchronous } from '../../foundation/validate.js';
import type { RuleNode } from '../../rules/rule.js';
import type { FilterCheck } from '../checks.js';
import { Members } from '../each/members.js';
import { plainValue } from './plain-value.js';
import {
  FieldQuestions,
  read,
  type ElementAnswers,
  type Fields,
  type JudgedRecord,
  type Nested,
  type Part,
  type ShapeSettings,
} from './questions.js';
import type { Field, RuleUse, Shape } from './shape.js';

/** Gives the value to show for a denied field, or `undefined` to leave it out. */
export type Mask = (path: string, value: unknown) => unknown;

/** What comes of asking about an element's fields. */
export type FieldsResult = ElementAnswers;

/** A field's value, unless it takes a getter to read it. */
function storedValue(object: Fields, { key }: Field): unknown {
  return Object.getOwnPropertyDescriptor(object, key)?.value;
}

function throwIfDotted(object: Fields, { key, option }: Field): void {
  const dot = key.indexOf('.');
  if (dot <= 0 || key in object || !(key.slice(0, dot) in object)) return;
  throw new ConfigurationError(option, 'a dotted key', 'Write a nested shape.');
}

/**
 * The step for `filterFields`: it delivers a copy of each element, with the fields that have no
 * rule, or one whose verdict is a grant.
 */
export class FieldsStep implements Step<FieldsResult> {
  private readonly settings: ShapeSettings;
  /** For each use of a rule, the filter that reports its verdict. */
  private readonly filters: FilterStep[];

  /**
   * Where several shapes apply in turn, `originals` has the object behind each copy, which the
   * rules judge.
   */
  constructor(
    check: FilterCheck,
    readonly shape: Shape,
    private readonly mask?: Mask,
    originals?: WeakMap<object, unknown>,
  ) {
    const endsAtFailure = check.onError === 'fail';
    this.settings = { option: `${check.name} element`, shape, endsAtFailure, originals };
    this.filters = shape.uses.map(({ path, rule }) => {
      const node = shape.rules[rule] as RuleNode;
      return new FilterStep({ ...check, field: path, rule: node, screen: undefined });
    });
  }

  open(evaluation: Evaluation, listener: Listener<FieldsResult>): Ask<FieldsResult> {
    const questions = new FieldQuestions(this.settings, evaluation, listener);
    return (element, ticket) => questions.ask(element, ticket);
  }

  hasOutput(): boolean {
    return true;
  }

  output(element: unknown, { record, thrown }: FieldsResult, evaluation: Evaluation): unknown {
    if (thrown) throw thrown.error;
    return record ? this.copyRecord(record, evaluation) : element;
  }

  /** Reports a verdict to the audit, and throws if it is a failure that ends the stream. */
  private report(use: RuleUse, { subject, verdicts }: JudgedRecord, evaluation: Evaluation): void {
    const verdict = verdicts[use.rule];
    if (!verdict || (use.isFlag && verdict.kind !== 'failed')) return;
    (this.filters[use.index] as FilterStep).output(subject, verdict, evaluation);
  }

  private copyRecord(record: JudgedRecord, evaluation: Evaluation): unknown {
    const { only, uses } = record.rules;
    if (only) {
      this.report(only, record, evaluation);
      if (record.verdicts[only.rule]?.kind !== 'granted') return NOTHING;
    }
    for (const use of uses) this.report(use, record, evaluation);
    return this.copy(record, record.fields, record, evaluation);
  }

  private copy(
    { object, nested }: Part,
    fields: readonly Field[],
    record: JudgedRecord,
    evaluation: Evaluation,
  ): Fields {
    const { verdicts } = record;
    const copy: Fields = {};
    let nextNested = 0;
    for (const field of fields) {
      const kind = field.rule < 0 ? 'granted' : verdicts[field.rule]?.kind;
      let value: unknown;
      if (kind === 'denied') value = this.denied(object, field);
      else if (kind !== 'granted') continue;
      else if (field.flags) {
        const flags: Fields = (value = {});
        for (const { key, rule } of field.flags) flags[key] = verdicts[rule]?.kind === 'granted';
      } else if (field.fields) {
        value = this.copyNested(nested?.[nextNested++], field, record, evaluation);
        if (value === NOTHING) value = null;
      } else value = field.isWhole ? read(object, field) : plainValue(read(object, field), field);
      if (value !== undefined) copy[field.key] = value;
      else if (kind === 'granted') throwIfDotted(object, field);
    }
    const { originals } = this.settings;
    originals?.set(copy, originals.get(object) ?? object);
    return copy;
  }

  private copyNested(
    nested: Nested,
    field: Field,
    record: JudgedRecord,
    evaluation: Evaluation,
  ): unknown {
    if (!nested) return nested;
    if (nested instanceof Members) {
      const copy = nested.rebuild(
        nested.members.map((member) =>
          this.copyNested(member as Nested, field, record, evaluation),
        ),
      );
      // A Mongoose Map stands for a plain object, and `JSON.stringify` would write a Map as `{}`.
      const isObject = copy instanceof Map && hasMethod(nested.collection, 'toObject');
      return isObject ? Object.fromEntries(copy) : copy;
    }
    if (field.related) return this.copyRecord(nested as JudgedRecord, evaluation);
    return this.copy(nested, field.fields as readonly Field[], record, evaluation);
  }

  /** What stands in for a denied field. Its getter runs only for a mask that takes the value. */
  private denied(object: Fields, field: Field): unknown {
    const { mask } = this;
    // An object under a rule is refused for every user, so that the mistake shows on a first run.
    if (!field.isWhole && !field.wasSeenPlain) {
      field.wasSeenPlain = (plainValue(storedValue(object, field), field) ?? null) !== null;
    }
    if (!mask) return undefined;
    const value = mask.length > 1 ? read(object, field) : storedValue(object, field);
    const fix = 'Return the fallback itself: a mask is not awaited.';
    return requireSynchronous('filterFields mask', mask(field.path, value), fix);
  }
}
