// Translates a Cerbos query plan into bounds, for `conditionOf`.
//
// A test of a missing attribute is an error to Cerbos, and so are most tests of a null one. It then
// skips that policy rule, which may be one that allows or one that denies. The plan does not show
// this, so such a row may get either answer.
import {
  and,
  areOperandsOfOneType,
  bounds,
  boundsOfAll,
  boundsOfAny,
  boundsOfIn,
  boundsOfInNonNull,
  boundsOfOrdering,
  boundsOfSearch,
  boundsOfSome,
  boundsOfValueOrList,
  takingIdText,
  DENIES_ALL,
  fromPolicy,
  GRANTS_ALL,
  integerOfText,
  ITEM,
  MIRRORED,
  negated,
  NONE_INEXACTLY,
  OPAQUE,
  or,
  UNKNOWN,
  withNullList,
  withNulls,
  type Bounds,
  type Ordering,
  type TextSearch,
  type Tree,
} from '../../internals.js';
import { schemaViolation } from './failures.js';
import type { MappedField, Mapping } from './mapping.js';

/** A part of a plan: an operator with its operands, a variable, or a value. */
export interface Part {
  readonly operator?: string;
  readonly operands?: readonly Part[];
  readonly name?: string;
  readonly value?: unknown;
}

/** What `planResources` resolves to. */
export interface Plan {
  readonly kind: string;
  readonly condition?: Part;
  readonly validationErrors?: readonly unknown[];
}

/** What the variables in a part of the plan stand for. */
interface Names {
  fieldOf(variable: string): MappedField | undefined;
  readonly id: Mapping['id'];
}

const COMPARISONS = new Map<string, Ordering | 'eq' | 'ne'>(
  Object.entries({ eq: 'eq', ne: 'ne', lt: 'lt', le: 'lte', gt: 'gt', ge: 'gte' } as const),
);
const SEARCHES = new Map<string, TextSearch>([
  ['startsWith', 'startsWith'],
  ['endsWith', 'endsWith'],
  ['contains', 'includes'],
]);

/** The attribute that a plan's variable stands for, if it stands for one of the resource. */
export const attributeOf = (name = ''): string | undefined =>
  /^(?:request\.resource|R)\.attr\.(.+)/.exec(name)?.[1];
const isId = ({ name = '' }: Part): boolean => /^(?:request\.resource|R)\.id$/.test(name);

const fieldIn = (part: Part | undefined, names: Names): MappedField | undefined =>
  part?.name === undefined ? undefined : names.fieldOf(part.name);

/** The argument of a call such as `size(x)`, if the part is that call. */
const argumentOf = (part: Part, operator: string): Part | undefined =>
  part.operator === operator ? part.operands?.[0] : undefined;

/** The bounds of a test that is an error on null. */
function unlessNull({ name, whenNull }: MappedField, nonNull: (field: string) => Bounds): Bounds {
  return whenNull === 'never' ? nonNull(name) : withNulls(name, nonNull(name), 'either');
}

/** The bounds of `field in values`, or of its opposite. Null is a value here, but missing is not. */
function among(field: MappedField, values: unknown, isWanted: boolean): Bounds {
  if (!Array.isArray(values) || !areOperandsOfOneType(values)) return OPAQUE;
  const { name, whenNull } = field;
  const signed = (found: Bounds): Bounds => (isWanted ? found : negated(found));
  if (whenNull === 'null' && !name.includes('.')) return signed(boundsOfIn(name, values));
  return unlessNull(field, () => signed(boundsOfInNonNull(name, values)));
}

/** The bounds of a test of a list. Cerbos runs the same tests on a map's keys, or on a string. */
function ofListOrOther(field: MappedField, asEmpty: Bounds): Bounds {
  const { name, whenNull } = field;
  const list = whenNull === 'never' ? asEmpty : withNullList(name, asEmpty, 'either');
  return boundsOfValueOrList(name, 'list', { list, value: OPAQUE });
}

/** The same, but a field that `mapping` says is never null is taken to be a list. */
function ofList(field: MappedField, asEmpty: Bounds): Bounds {
  return field.whenNull === 'never' ? asEmpty : ofListOrOther(field, asEmpty);
}

/** The bounds of `list.exists(variable, body)`. With `isAll`, those of `list.all(variable, body)`. */
function quantified(list: Part, lambda: Part, isAll: boolean, names: Names): Bounds {
  const field = fieldIn(list, names);
  const [body, { name: variable } = {}, ...more] = lambda.operands ?? [];
  if (!field || !body || variable === undefined || more.length > 0) return OPAQUE;
  let of: 'values' | 'records' | undefined;
  const fieldOf = (name: string): MappedField | undefined => {
    if (name !== variable && !name.startsWith(`${variable}.`)) return undefined;
    const kind = name === variable ? 'values' : 'records';
    if ((of ??= kind) !== kind) return undefined;
    const whenNull = field.whenNull === 'never' || kind === 'values' ? 'null' : 'missing';
    return { name: kind === 'values' ? ITEM : name.slice(variable.length + 1), whenNull };
  };
  const member = translate(body, { fieldOf, id: undefined });
  const some = boundsOfSome(field.name, of, isAll ? negated(member) : member);
  return ofList(field, isAll ? negated(some) : some);
}

/** The bounds of "the list holds one of these values". The list may be `members.map(m, m.user)`. */
function holdsAny(list: Part, values: unknown, names: Names): Bounds {
  const [source, lambda] = list.operator === 'map' ? (list.operands ?? []) : [list];
  const [item = { name: 'item' }, variable = item] = lambda?.operands ?? [];
  const body = { operator: 'in', operands: [item, { value: values }] };
  return source ? quantified(source, { operands: [body, variable] }, false, names) : OPAQUE;
}

/** The bounds of `size(field) > 0`. */
function isNotEmpty(field: MappedField): Bounds {
  return ofListOrOther(field, boundsOfSome(field.name, undefined, GRANTS_ALL));
}

/** A size is translated as far as it tells an empty list from one that is not. */
function ofSize(field: MappedField, test: Ordering | 'eq', limit: unknown): Bounds {
  if (typeof limit !== 'number' || !Number.isInteger(limit) || limit < 0) return OPAQUE;
  if (test === 'lt' || test === 'lte')
    return negated(ofSize(field, test === 'lt' ? 'gte' : 'gt', limit));
  const least = test === 'gt' ? limit + 1 : limit;
  if (least === 0) return test === 'eq' ? negated(isNotEmpty(field)) : OPAQUE;
  if (least === 1 && test !== 'eq') return isNotEmpty(field);
  return bounds(and(isNotEmpty(field).grants, UNKNOWN), UNKNOWN);
}

/** A plan's timestamp may be finer than a Date, so that no row's date equals it. */
function ofTimestamp(field: MappedField, test: Ordering | 'eq', text: unknown): Bounds {
  if (typeof text !== 'string') return OPAQUE;
  const [date, isFiner] = [new Date(text), /\.\d{3}0*[1-9]/.test(text)];
  if (Number.isNaN(date.getTime())) return OPAQUE;
  if (test === 'eq')
    return unlessNull(field, (name) => boundsOfInNonNull(name, isFiner ? [] : [date]));
  const rounded = !isFiner ? test : test.startsWith('lt') ? 'lte' : 'gt';
  return unlessNull(field, (name) => boundsOfOrdering(name, rounded, date));
}

/** The bounds of `R.id in texts`. An id is the text of a field, which may hold a number. */
function idAmong({ id }: Names, texts: unknown): Bounds {
  if (!id || !Array.isArray(texts) || !texts.every((text) => typeof text === 'string'))
    return OPAQUE;
  const integers = texts.flatMap((text) => integerOfText(text) ?? []);
  if (id.type === 'number') return boundsOfInNonNull(id.field, integers.map(Number));
  if (id.type === 'bigint') return boundsOfInNonNull(id.field, integers.map(BigInt));
  return boundsOfInNonNull(id.field, texts);
}

/** The bounds of `left == value`, `left < value` and so on. */
function comparison(left: Part, test: Ordering | 'eq' | 'ne', right: Part, names: Names): Bounds {
  const positive = test === 'ne' ? 'eq' : test;
  const signed = (found: Bounds): Bounds => (test === 'ne' ? negated(found) : found);
  const dated = fieldIn(argumentOf(left, 'timestamp'), names);
  if (dated) return signed(ofTimestamp(dated, positive, argumentOf(right, 'timestamp')?.value));
  if (!('value' in right)) return OPAQUE;
  const { value } = right;
  const sized = fieldIn(argumentOf(left, 'size'), names);
  if (sized) return signed(ofSize(sized, positive, value));
  if (isId(left)) return positive === 'eq' ? signed(idAmong(names, [value])) : OPAQUE;
  const field = fieldIn(left, names);
  if (!field) return OPAQUE;
  if (positive !== 'eq')
    return unlessNull(field, (name) => boundsOfOrdering(name, positive, value));
  if (!Array.isArray(value)) return among(field, [value], test === 'eq');
  if (value.length > 0) return OPAQUE;
  return signed(ofList(field, negated(boundsOfSome(field.name, undefined, GRANTS_ALL))));
}

const isConstant = (part: Part): boolean => 'value' in (argumentOf(part, 'timestamp') ?? part);

function binary(operator: string, left: Part, right: Part, names: Names): Bounds {
  const test = COMPARISONS.get(operator);
  if (test && isConstant(left)) return comparison(right, MIRRORED[test], left, names);
  if (test) return comparison(left, test, right, names);
  if (operator === 'exists' || operator === 'all')
    return quantified(left, right, operator === 'all', names);
  if (operator === 'hasIntersection' && 'value' in left) return holdsAny(right, left.value, names);
  if (operator === 'hasIntersection') return holdsAny(left, right.value, names);
  if (operator === 'in' && 'value' in left) return holdsAny(right, [left.value], names);
  if (operator === 'in' && isId(left)) return idAmong(names, right.value);
  const [field, search] = [fieldIn(left, names), SEARCHES.get(operator)];
  if (field && operator === 'in') return among(field, right.value, true);
  if (search && isId(left) && names.id?.type === 'string')
    return boundsOfSearch(names.id.field, search, right.value);
  return field && search
    ? unlessNull(field, (name) => boundsOfSearch(name, search, right.value))
    : OPAQUE;
}

function translate(part: Part, names: Names): Bounds {
  const flag = fieldIn(part, names);
  if (flag) return unlessNull(flag, (name) => boundsOfInNonNull(name, [true]));
  if (typeof part.value === 'boolean') return part.value ? GRANTS_ALL : DENIES_ALL;
  const { operator = '', operands = [] } = part;
  const [left, right] = operands;
  if (!left) return OPAQUE;
  if (operator === 'not') return negated(translate(left, names));
  if (operator === 'and' || operator === 'or') {
    const parts = operands.map((each) => translate(each, names));
    return operator === 'and' ? boundsOfAll(parts) : boundsOfAny(parts);
  }
  return right && operands.length === 2 ? binary(operator, left, right, names) : OPAQUE;
}

/**
 * The rows that a plan may grant and deny. It is never exact, because the planner takes `has()` as
 * true, and a plan does not show that it did.
 */
export function boundsOfPlan(plan: Plan, { fieldOf, fields, id }: Mapping): Bounds {
  if (plan.validationErrors?.length) throw schemaViolation(plan.validationErrors);
  const value = { KIND_ALWAYS_ALLOWED: true, KIND_ALWAYS_DENIED: false }[plan.kind];
  const found = translate(plan.condition ?? { value }, {
    fieldOf: (variable) => fieldOf(attributeOf(variable) ?? ''),
    id,
  });
  // For the same reason, a row that lacks an attribute may get either answer.
  const lacking = [...(fields?.values() ?? [])]
    .filter(({ whenNull }) => whenNull === 'missing')
    .map(({ name }): Tree => ({ kind: 'test', field: name, test: 'isNull' }));
  const unsure = (rows: Tree): Tree =>
    or(and(fromPolicy(or(rows, ...lacking)), UNKNOWN), NONE_INEXACTLY);
  const { grants, denies, sound } = takingIdText(found);
  return { ...bounds(unsure(grants), unsure(denies)), sound: fromPolicy(sound) };
}
