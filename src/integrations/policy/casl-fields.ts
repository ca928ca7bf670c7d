// CASL takes a field for missing, and so for null, unless it is an own property. The fields of a
// Mongoose document or a Sequelize instance are inherited getters, so such a rule gets a plain copy.
import { isMap } from '../../internals.js';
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
}

/** The operands of `and`, `or` or `not`. A test of a field has none. */
export const partsOf = ({ field, value }: CaslTest): CaslTest[] =>
  field === undefined && Array.isArray(value) ? (value as CaslTest[]) : [];

/** Every test of a field in the conditions, at any depth. */
function usesIn(test: CaslTest, parent: Path): FieldUse[] {
  const { operator, field, value } = test;
  if (typeof field !== 'string') return partsOf(test).flatMap((part) => usesIn(part, parent));
  const path = field === ITSELF ? parent : [...parent, ...field.split('.')];
  const inner = NESTING.has(operator) ? usesIn(value as CaslTest, path) : [];
  return [{ path, needsOwn: value === null || operator === 'exists' }, ...inner];
}

/** The fields that one rule tests. */
interface Fields {
  readonly paths: readonly Path[];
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
      paths: uses.map(({ path }) => path),
      needsOwn: uses.some(({ needsOwn }) => needsOwn),
      isNested: uses.some(({ path }) => path.length > 1),
    };
    fieldsByRule.set(rule, fields);
  }
  return fields;
}

/** A copy that has the fields on these paths as own properties. The fields' values are not copied. */
function plainCopy(value: unknown, given: readonly Path[]): unknown {
  const paths = given.filter((path) => path.length > 0);
  if (paths.length === 0 || typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) {
    const pathsAt = (index: number): Path[] =>
      paths.map((path) => (path[0] === String(index) ? path.slice(1) : path));
    return Array.from(value, (item, index) => plainCopy(item, pathsAt(index)));
  }
  const copy: Record<string, unknown> = {};
  for (const key of new Set(paths.map((path) => path[0] as string))) {
    const inner: unknown = isMap(value) ? value.get(key) : Reflect.get(value, key);
    // A getter that gives undefined stands for a field that is missing.
    if (inner === undefined && !('value' in (Object.getOwnPropertyDescriptor(value, key) ?? {})))
      continue;
    const below = paths.filter((path) => path[0] === key).map((path) => path.slice(1));
    copy[key] = plainCopy(inner, below);
  }
  return copy;
}

/** Whether the rule's conditions hold, as they would on the same data in a plain object. */
export function matches(rule: CaslRule, attributes: object): boolean {
  const { paths, needsOwn, isNested } = fieldsOf(rule);
  const needsCopy =
    isNested || (needsOwn && Object.getPrototypeOf(attributes) !== Object.prototype);
  return rule.matchesConditions((needsCopy ? plainCopy(attributes, paths) : attributes) as never);
}
