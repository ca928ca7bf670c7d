/** A value that a field is compared with. */
export type Operand = string | number | bigint | boolean | Date;

/**
 * A test of one field. Only `isNull` is true of a null field, so SQL's three-valued logic gives the
 * same rows.
 */
export type FieldTest = { readonly kind: 'test'; readonly field: string } & (
  | { readonly test: 'isNull' | 'isNotNull' }
  | { readonly test: 'eq' | 'ne' | 'lt' | 'lte' | 'gt' | 'gte'; readonly value: Operand }
  | { readonly test: 'in' | 'nin'; readonly values: readonly Operand[] }
);

/** A set of rows. A tree has no negation, so replacing any part with `ALL` can only add rows. */
export type Tree =
  | { readonly kind: 'all' | 'none' | 'unknown' }
  | { readonly kind: 'and' | 'or'; readonly parts: readonly Tree[] }
  | { readonly kind: 'native'; readonly fragment: unknown }
  | FieldTest;

/** Every row. */
export const ALL: Tree = Object.freeze({ kind: 'all' });
/** No row. */
export const NONE: Tree = Object.freeze({ kind: 'none' });
/**
 * Rows that cannot be told without asking the rule. A condition selects them all, and is then not
 * `exact`.
 */
export const UNKNOWN: Tree = Object.freeze({ kind: 'unknown' });

/** Joins trees, flattens nested groups of the same kind, and simplifies `ALL` and `NONE` away. */
function junction(kind: 'and' | 'or', given: readonly Tree[]): Tree {
  const [neutral, decisive] = kind === 'and' ? [ALL, NONE] : [NONE, ALL];
  const flat = given.flatMap((part) => (part.kind === kind ? part.parts : [part]));
  const parts = [...new Set(flat)].filter((part) => part.kind !== neutral.kind);
  if (parts.some((part) => part.kind === decisive.kind)) return decisive;
  return parts.length > 1 ? { kind, parts } : (parts[0] ?? neutral);
}

/** The rows that are in all of these. */
export const and = (...parts: Tree[]): Tree => junction('and', parts);
/** The rows that are in any of these. */
export const or = (...parts: Tree[]): Tree => junction('or', parts);

/** The tree with each leaf replaced. */
export function mapLeaves(tree: Tree, replace: (leaf: Tree) => Tree): Tree {
  if (tree.kind !== 'and' && tree.kind !== 'or') return replace(tree);
  return junction(
    tree.kind,
    tree.parts.map((part) => mapLeaves(part, replace)),
  );
}
