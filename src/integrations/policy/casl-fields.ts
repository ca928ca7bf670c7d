// CASL takes a field for missing, and so for null, unless it is an own property. The fields of a
// Mongoose document or a Sequelize instance are inherited getters, so such a rule gets a plain copy.
import { isMap, isObject } from '../../internals.js';
import {
  hasId,
  isDocument,
  requireLoaded,
  storedIds,
  throwWronglyLoaded,
} from './casl-documents.js';
import type { CaslRule, CaslTest } from './casl-rules.js';

/** CASL's name for a list's value itself, inside `$elemMatch`. */
export const ITSELF = '__itself__';

/** The operators whose value is a test of the field's record, or of each of its records. */
const NESTING = new Set(['elemMatch', 'some', 'every', 'is']);

/** The keys that lead from the element to a field. */
type Path = readonly string[];

/** One test of a field. */
interface FieldUse {
  readonly path: Path;
  /** Whether the answer depends on the field being an own property. */
  readonly needsOwn: boolean;
  /** Whether the field is compared with something that may be an id. */
  readonly comparesId: boolean;
}

/** The operands of `and`, `or` or `not`. A test of a field has none. */
export const partsOf = ({ field, value }: CaslTest): CaslTest[] =>
  field === undefined && Array.isArray(value) ? (value as CaslTest[]) : [];

const mayBeId = (value: unknown): boolean =>
  isObject(value) ? '_bsontype' in value : typeof value === 'string' || typeof value === 'number';

/** Every test of a field in the conditions, at any depth. */
function usesIn(test: CaslTest, parent: Path): FieldUse[] {
  const { operator, field, value } = test;
  if (typeof field !== 'string') return partsOf(test).flatMap((part) => usesIn(part, parent));
  const path = field === ITSELF ? parent : [...parent, ...field.split('.')];
  const inner = NESTING.has(operator) ? usesIn(value as CaslTest, path) : [];
  const comparesId =
    operator !== 'size' && (Array.isArray(value) ? value.some(mayBeId) : mayBeId(value));
  return [{ path, needsOwn: value === null || operator === 'exists', comparesId }, ...inner];
}

/** The fields that one rule tests. */
interface Fields {
  readonly uses: readonly FieldUse[];
  readonly needsOwn: boolean;
  /** Whether a path leads into a field, which may hold an instance or a Map. */
  readonly isNested: boolean;
}

const fieldsByRule = new WeakMap<CaslRule, Fields>();

/** The fields that a rule tests. */
export function fieldsOf(rule: CaslRule): Fields {
  let fields = fieldsByRule.get(rule);
  if (!fields) {
    const uses = rule.ast ? usesIn(rule.ast, []) : [];
    fields = {
      uses,
      needsOwn: uses.some(({ needsOwn }) => needsOwn),
      isNested: uses.some(({ path }) => path.length > 1),
    };
    fieldsByRule.set(rule, fields);
  }
  return fields;
}

/** The uses as they are seen from inside the field `key`. */
const inside = (key: string, uses: readonly FieldUse[]): FieldUse[] =>
  uses.map((use) => (use.path[0] === key ? { ...use, path: use.path.slice(1) } : use));

/** A copy that has the tested fields as own properties, and an id where a document was populated. */
function plainCopy(value: unknown, given: readonly FieldUse[]): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value))
    return Array.from(value, (item, index) => plainCopy(item, inside(String(index), given)));
  if (hasId(value) && given.some(({ path, comparesId }) => comparesId && path.length === 0)) {
    const fix = "Populate it after the check, or test the record's _id, as in 'author._id'.";
    throwWronglyLoaded('a record where a rule compares an id', fix);
  }
  const uses = given.filter(({ path }) => path.length > 0);
  if (uses.length === 0) return value;
  if (isDocument(value)) {
    for (const { path, comparesId, needsOwn } of uses)
      requireLoaded(value, path, path.length > 1 && (comparesId || needsOwn));
  }
  const copy: Record<string, unknown> = {};
  for (const key of new Set(uses.map(({ path }) => path[0] as string))) {
    const below = inside(
      key,
      uses.filter(({ path }) => path[0] === key),
    );
    const ids = below.every(({ path }) => path.length === 0) ? storedIds(value, key) : undefined;
    const inner: unknown = ids ?? (isMap(value) ? value.get(key) : Reflect.get(value, key));
    if (inner === undefined && '_bsontype' in value)
      throwWronglyLoaded(`an id where a rule tests its "${key}"`, 'Populate it before the check.');
    // A getter that gives undefined stands for a field that is missing.
    if (inner === undefined && !('value' in (Object.getOwnPropertyDescriptor(value, key) ?? {})))
      continue;
    copy[key] = plainCopy(inner, below);
  }
  return copy;
}

const holdsRecord = (field: unknown): boolean =>
  Array.isArray(field) ? field.some(hasId) : hasId(field);

/** Whether the rule's conditions hold, as they would on the same data in a plain object. */
export function matches(rule: CaslRule, attributes: object): boolean {
  const { uses, needsOwn, isNested } = fieldsOf(rule);
  const needsCopy =
    isNested ||
    (Object.getPrototypeOf(attributes) !== Object.prototype &&
      (needsOwn || isDocument(attributes))) ||
    uses.some(({ path }) => holdsRecord(Reflect.get(attributes, path[0] ?? '')));
  return rule.matchesConditions((needsCopy ? plainCopy(attributes, uses) : attributes) as never);
}
