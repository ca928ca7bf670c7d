import type { FilterCheck } from '../checks.js';
import type { RuleNode } from '../../core/evaluation.js';
import { overMembers } from '../each/step.js';
import type { Place } from '../each/place.js';
import { isCollection } from '../each/split.js';
import type { Mask } from './copy.js';
import { fieldsRule } from './step.js';
import type { Shape } from './shape.js';

/** The check of one `filterFields`, and what it was made from. */
export interface FieldsCheck extends FilterCheck {
  readonly shape: Shape;
  readonly mask: Mask | undefined;
  readonly place: Place | undefined;
}

/** The same for a function's result that is no stream: there a collection needs no `each`. */
export interface FieldsChecks {
  readonly ofStream: FieldsCheck;
  readonly ofValue: FieldsCheck;
}

/** Makes the checks. Those that share `originals` can follow one another, and all judge the whole element. */
export function fieldsChecks(
  settings: Omit<FieldsCheck, 'ofParts'>,
  originals?: WeakMap<object, unknown>,
): FieldsChecks {
  const { shape, mask, place } = settings;
  const base = { ...settings, ofParts: true };
  const single = { ...base, rule: fieldsRule(base, shape, mask, originals) };
  const members = { ...base, rule: overMembers(single, place ?? { each: true }, true).rule };
  if (place) return { ofStream: members, ofValue: members };
  const judge: RuleNode['judge'] = (value, evaluation) =>
    (isCollection(value) ? members : single).rule.judge(value, evaluation);
  return { ofStream: single, ofValue: { ...base, rule: { ...single.rule, judge } } };
}
