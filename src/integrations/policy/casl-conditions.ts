// Translates a CASL ability's rules, Mongo-style or from `@casl/prisma`, into bounds. It follows
// what `ability.can` does with an element, which is not always what MongoDB or Prisma would do.
import {
  ALL,
  and,
  areOperandsOfOneType,
  both,
  bounds,
  boundsOfAll,
  boundsOfAny,
  boundsOfInNonNull,
  boundsOfOrdering,
  boundsOfSearch,
  boundsOfSome,
  boundsOfValueOrList,
  DENIES_ALL,
  either,
  fromPolicy,
  GRANTS_ALL,
  inexact,
  isOrdered,
  ITEM,
  mapBounds,
  negated,
  OPAQUE,
  or,
  takingIdText,
  UNKNOWN,
  whenNull,
  withNullList,
  withNulls,
  type Bounds,
  type NullOutcome,
  type Operand,
  type Ordering,
} from '../../internals.js';
import { ITSELF, partsOf } from './casl-fields.js';
import type { CaslRule, CaslTest } from './casl-rules.js';
import type { MappedField as Field, Mapping } from './mapping.js';

/** Finds the field for a name in the conditions. */
type FieldOf = (name: string) => Field | undefined;

/** Whether the conditions test a list's value itself, and not its fields. */
const testsItself = (test: CaslTest): boolean =>
  test.field === ITSELF || partsOf(test).some(testsItself);

/** CASL holds a test to be true of a list if it is true of one of the list's values. */
function ofValueOrAnyItem(
  field: Field,
  nonNull: (field: string) => Bounds,
  nulls: NullOutcome,
): Bounds {
  const { name } = field;
  const value = field.whenNull === 'never' ? nonNull(name) : withNulls(name, nonNull(name), nulls);
  if (name === ITEM) return value;
  const some = boundsOfSome(name, 'values', withNulls(ITEM, nonNull(ITEM), nulls));
  const list = nulls === 'denied' ? some : withNullList(name, some, nulls);
  return boundsOfValueOrList(name, 'value', { value, list });
}

function among(field: Field, values: unknown, nullMatches: NullOutcome): Bounds {
  if (!Array.isArray(values) || !areOperandsOfOneType(values)) return OPAQUE;
  const nulls = values.includes(null) ? nullMatches : 'denied';
  return ofValueOrAnyItem(field, (name) => boundsOfInNonNull(name, values), nulls);
}

/** What lies beneath a null does not equal null. In older CASL, neither does a missing attribute. */
function equals(field: Field, value: unknown, path: string): Bounds {
  const isSure = field.whenNull !== 'missing' && !path.includes('.');
  return among(field, [value], isSure ? 'granted' : 'either');
}

/** CASL takes null for 0 or just below, and a missing field as less than everything. */
function ordering(field: Field, test: Ordering, value: unknown, path: string): Bounds {
  const nullIsLess = isOrdered(value) && Number(value) >= 0;
  // A path through a list leaves out the members that lack the field.
  const whenLess = test.startsWith('gt') ? 'denied' : path.includes('.') ? 'either' : 'granted';
  const nulls = nullIsLess ? whenLess : 'either';
  return ofValueOrAnyItem(field, (name) => boundsOfOrdering(name, test, value), nulls);
}

/** Translates `/^text/`, `/text$/` and `/text/`, where the text has no special character. */
function pattern(field: Field, value: unknown): Bounds {
  const { source = '(', flags = '' } = value as Partial<RegExp>;
  const parts = /^(\^?)((?:[^\\^$.*+?()[\]{}|]|\\[^\w])+)(\$?)$/.exec(source);
  if (!parts || flags !== '') return OPAQUE;
  const [, start, escaped = '', end] = parts;
  const text = escaped.replace(/\\(.)/gs, '$1');
  if (start && end) return among(field, [text], 'denied');
  const test = start ? 'startsWith' : end ? 'endsWith' : 'includes';
  return ofValueOrAnyItem(field, (name) => boundsOfSearch(name, test, text), 'denied');
}

/** These throw on null. `sound` is written with no null test, which Prisma may reject. */
function search({ name }: Field, operator: string, value: unknown): Bounds {
  const test = operator === 'startsWith' || operator === 'endsWith' ? operator : 'includes';
  const found = boundsOfSearch(name, test, value);
  return { ...found, sound: or(found.grants, found.denies) };
}

const hasItemAmong = ({ name }: Field, values: readonly (Operand | null)[]): Bounds =>
  boundsOfSome(name, 'values', boundsOfInNonNull(ITEM, values));

function holdsAny(field: Field, values: unknown): Bounds {
  if (!Array.isArray(values) || !areOperandsOfOneType(values)) return OPAQUE;
  // Here CASL compares with `===`, so it finds no Date.
  if (values.some((value) => typeof value === 'object')) return OPAQUE;
  return hasItemAmong(field, values);
}

/** The test for a list. CASL holds it to be false of null and of a single value. */
function ofListOnly({ name }: Field, asEmpty: Bounds, path: string): Bounds {
  const list = withNullList(name, asEmpty, 'denied');
  // A path through a list gives a list, whatever the last field holds.
  if (path.includes('.')) return inexact(withNullList(name, asEmpty, 'either'));
  return boundsOfValueOrList(name, 'list', { list, value: DENIES_ALL });
}

function holdsAll(field: Field, values: unknown, path: string): Bounds {
  if (!Array.isArray(values) || !areOperandsOfOneType(values) || values.includes(null))
    return OPAQUE;
  const each = values.map((value) => hasItemAmong(field, [value]));
  return ofListOnly(field, boundsOfAll(each), path);
}

function ofMembers(test: CaslTest): { of: 'values' | 'records'; member: Bounds } {
  const fieldOf: FieldOf = (name) => ({ name: name === ITSELF ? ITEM : name, whenNull: 'null' });
  return { of: testsItself(test) ? 'values' : 'records', member: translate(test, fieldOf) };
}

/**
 * Prisma's `is`, which is false where the relation is absent. To a query, an absent relation looks
 * like one whose fields are all null.
 */
function related(relation: string, test: CaslTest): Bounds {
  const inner = translate(test, (name) => ({ name: `${relation}.${name}`, whenNull: 'null' }));
  if (whenNull(inner.grants).kind === 'none' && whenNull(inner.denies).kind === 'all') return inner;
  const sound = inner.sound.kind === 'all' ? ALL : UNKNOWN;
  return { ...bounds(and(inner.grants, UNKNOWN), UNKNOWN), sound };
}

function ofField(field: Field, path: string, operator: string, value: unknown): Bounds {
  const { name } = field;
  switch (operator) {
    case 'eq':
    case 'equals':
      return equals(field, value, path);
    case 'ne':
    case 'notEquals':
      return negated(equals(field, value, path));
    // Here null matches a null field, and not a missing one.
    case 'in':
      return among(field, value, 'either');
    case 'nin':
      return negated(among(field, value, 'either'));
    case 'lt':
    case 'lte':
    case 'gt':
    case 'gte':
      return ordering(field, operator, value, path);
    case 'exists': {
      const isNull = among(field, [null], 'either');
      return value ? negated(isNull) : isNull;
    }
    case 'regex':
      return pattern(field, value);
    case 'startsWith':
    case 'endsWith':
    case 'contains':
      return search(field, operator, value);
    case 'has':
      return holdsAny(field, [value]);
    case 'hasSome':
      return holdsAny(field, value);
    case 'hasEvery': {
      const each = (value as unknown[]).map((item) => holdsAny(field, [item]));
      return withNullList(name, boundsOfAll(each), 'denied');
    }
    case 'all':
      return holdsAll(field, value, path);
    case 'isEmpty': {
      const hasAny = boundsOfSome(name, 'values', GRANTS_ALL);
      const isEmpty = withNullList(name, negated(hasAny), 'denied');
      return value ? isEmpty : negated(isEmpty);
    }
    case 'size': {
      if (path.includes('.')) return OPAQUE;
      const hasAny = boundsOfSome(name, undefined, GRANTS_ALL);
      return value === 0
        ? ofListOnly(field, negated(hasAny), path)
        : bounds(and(hasAny.grants, UNKNOWN), UNKNOWN);
    }
    case 'some':
    case 'elemMatch': {
      const { of, member } = ofMembers(value as CaslTest);
      const found = boundsOfSome(name, of, member);
      return of === 'values' ? ofListOnly(field, found, path) : found;
    }
    case 'every': {
      const { member } = ofMembers(value as CaslTest);
      return withNullList(name, negated(boundsOfSome(name, 'records', negated(member))), 'denied');
    }
    case 'is':
      return related(name, value as CaslTest);
    default:
      return OPAQUE;
  }
}

/** The rows that match a rule's conditions, and those that do not. */
function translate(test: CaslTest, fieldOf: FieldOf): Bounds {
  const { operator, field: path, value } = test;
  if (typeof path === 'string') {
    const field = fieldOf(path);
    return field ? ofField(field, path, operator, value) : OPAQUE;
  }
  if (path !== undefined || !Array.isArray(value)) return OPAQUE;
  const parts = partsOf(test).map((part) => translate(part, fieldOf));
  switch (operator.toLowerCase()) {
    case 'and':
      return boundsOfAll(parts);
    case 'or':
      return boundsOfAny(parts);
    // Prisma's NOT may have several parts, of which none must match.
    case 'not':
    case 'nor':
      return negated(boundsOfAny(parts));
    default:
      return OPAQUE;
  }
}

/**
 * `rules` are in CASL's order, with the last defined first. The first rule that matches decides.
 */
export function boundsOfRules(rules: readonly CaslRule[], { fieldOf }: Mapping): Bounds {
  // Neighbours with the same effect are joined at once. One at a time would take quadratic time.
  const runs: { inverted: boolean; matches: Bounds[] }[] = [];
  for (const { conditions, ast, inverted } of rules) {
    if (runs.at(-1)?.inverted !== inverted) runs.push({ inverted, matches: [] });
    runs.at(-1)?.matches.push(!conditions ? GRANTS_ALL : ast ? translate(ast, fieldOf) : OPAQUE);
  }
  const found = runs.reduceRight((rest, { inverted, matches }) => {
    const any = boundsOfAny(matches);
    return inverted ? both(negated(any), rest) : either(any, rest);
  }, DENIES_ALL);
  return mapBounds(takingIdText(found), fromPolicy);
}
