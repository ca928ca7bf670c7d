// Reduces a condition to the tests that an index can look up. Leaving a test out only adds events.
import { comparable, operandType } from '../../rules/conditions/operands.js';
import {
  ITEM,
  operandsOf,
  type FieldTest,
  type Need,
  type Tree,
} from '../../rules/conditions/tree.js';
import { EACH_MEMBER, EACH_MEMBER_OR_ITSELF, TEXT, type Field } from './field.js';

/** The events that have one of these values at the field. */
export interface Lookup {
  readonly field: Field;
  readonly values: readonly unknown[];
}

/** The events that every one of these lookups finds. With none, that is every event. */
export type Clause = readonly Lookup[];

/** What an index keeps of a condition. */
export interface Reduced {
  /** Every event that the condition selects is in one of these. */
  readonly clauses: readonly Clause[];
  /** The fields that a `where` fails without, whether or not they are looked up. */
  readonly needed: readonly Field[];
}

const EVERY_EVENT: readonly Clause[] = [[]];

/** For a subscriber whose condition is not known. */
export const UNCONDITIONAL: Reduced = { clauses: EVERY_EVENT, needed: [] };

// "And" multiplies the entries of the index. Past these limits, its further tests are left out.
const MAX_COMBINATIONS = 64;
const MAX_LOOKUPS = 8;

const stepsTo = (parent: readonly string[], field: string): readonly string[] =>
  field === ITEM ? parent : [...parent, ...field.split('.')];

/** How many entries of the index the clauses take. */
function entriesOf(clauses: readonly Clause[]): number {
  const product = (clause: Clause): number =>
    clause.reduce((count, { values }) => count * values.length, 1);
  return clauses.reduce((sum, clause) => sum + product(clause), 0);
}

function clausesOfAll(parts: (readonly Clause[])[]): readonly Clause[] {
  let [joined, entries] = [EVERY_EVENT, 1];
  const sized = parts.map((part) => ({ part, size: entriesOf(part) }));
  for (const { part, size } of sized.sort((a, b) => a.size - b.size)) {
    if (entries > 1 && entries * size > MAX_COMBINATIONS) break;
    joined = joined.flatMap((left) =>
      part.map((right) => [...left, ...right].slice(0, MAX_LOOKUPS)),
    );
    entries *= size;
  }
  return joined;
}

function clausesOfTest(test: FieldTest, parent: readonly string[]): readonly Clause[] {
  if (test.test !== 'eq' && test.test !== 'in') return EVERY_EVENT;
  const operands = operandsOf(test);
  const type = operandType(operands[0]);
  const steps = stepsTo(parent, test.field);
  const field = { steps, type: test.takesIdText && type === 'string' ? TEXT : type };
  return [[{ field, values: operands.map(comparable) }]];
}

function fieldsOf(need: Need, parent: readonly string[]): Field[] {
  if (need.mayBeMissing) return [];
  const steps = stepsTo(parent, need.field);
  if (need.type !== 'list') return [{ steps, type: need.type }];
  const members = [...steps, EACH_MEMBER];
  return (
    need.members?.flatMap((each) => fieldsOf(each, members)) ?? [
      { steps: members, type: need.item },
    ]
  );
}

/** What an index keeps of the events in `tree`. */
export function reduced(tree: Tree): Reduced {
  const needed: Field[] = [];
  /** `single` names a field that may hold one value in place of a list. */
  function clausesOf(part: Tree, parent: readonly string[], single?: string): readonly Clause[] {
    const inside = (each: Tree): readonly Clause[] => clausesOf(each, parent, single);
    switch (part.kind) {
      case 'none':
        return [];
      case 'test':
        return clausesOfTest(part, parent);
      case 'and':
        return clausesOfAll(part.parts.map(inside));
      case 'or': {
        const clauses = part.parts.flatMap(inside);
        return clauses.some(({ length }) => length === 0) ? EVERY_EVENT : clauses;
      }
      case 'filter':
        for (const need of part.needs) needed.push(...fieldsOf(need, parent));
        return inside(part.part);
      case 'policy':
        return inside(part.part);
      case 'valueOrList': {
        // An event with one value where a list is looked up goes to everyone.
        const ofList = clausesOf(
          part.list,
          parent,
          part.usually === 'value' ? part.field : undefined,
        );
        return ofList.length > 0 ? ofList : inside(part.value);
      }
      case 'members': {
        if (part.has === 'no') return EVERY_EVENT;
        const step = part.field === single ? EACH_MEMBER_OR_ITSELF : EACH_MEMBER;
        return clausesOf(part.where, [...stepsTo(parent, part.field), step]);
      }
      default:
        return EVERY_EVENT;
    }
  }
  return { clauses: clausesOf(tree, []), needed };
}
