// A condition, before it is written in any database's language.
import type { Operand } from './operands.js';

/** Among the members of a list of plain values, the field that means the value itself. */
export const ITEM = '';

/** A comparison that needs an order. */
export type Ordering = 'lt' | 'lte' | 'gt' | 'gte';

/** A search in a string. */
export type TextSearch = 'startsWith' | 'endsWith' | 'includes';

/**
 * A test of one field. Only `isNull` is true of a null field, so SQL's three-valued logic gives the
 * same rows. `ofList` marks a test of whether a whole list is null.
 */
export type FieldTest = {
  readonly kind: 'test';
  readonly field: string;
  /** Set if the rule takes an ObjectId or a UUID for its own text, as a policy engine does. */
  readonly takesIdText?: true;
} & (
  | { readonly test: 'isNull' | 'isNotNull'; readonly ofList?: true }
  | { readonly test: 'eq' | 'ne' | Ordering; readonly value: Operand }
  | { readonly test: 'in' | 'nin'; readonly values: readonly Operand[] }
  | { readonly test: TextSearch; readonly text: string; readonly isNegated: boolean }
);

/** A test that searches in a string. */
export type Search = Extract<FieldTest, { text: string }>;

/** The rows whose list has some member, or no member, that is in `where`. A null list is empty. */
export interface MemberTest {
  readonly kind: 'members';
  readonly field: string;
  readonly has: 'some' | 'no';
  /** What the members are, if the rule tells. */
  readonly of: 'values' | 'records' | undefined;
  readonly where: Tree;
}

/**
 * Two trees, of which the target uses the one that fits the field's column. For example, CASL's
 * `{ reader: 'ann' }` matches the string 'ann', and also a list that holds it.
 */
export interface ValueOrList {
  readonly kind: 'valueOrList';
  readonly field: string;
  readonly value: Tree;
  readonly list: Tree;
  /**
   * What the field holds if the target cannot tell. With 'value', the tree `list` is right for a
   * single value too, if that is taken as a list of one.
   */
  readonly usually: 'value' | 'list';
}

/** What a `where` needs of one field, or else it fails. Null always does. */
export interface Need {
  readonly field: string;
  readonly mayBeMissing: boolean;
  /** An operand's type, or 'list'. Undefined if any value will do. */
  readonly type?: string | undefined;
  /** With no `type`: whether a list will not do. */
  readonly isSingle?: boolean;
  /** For a list: the type of its values, or 'record' with what each record needs. */
  readonly item?: string | undefined;
  readonly members?: readonly Need[];
}

/** The rows that are in all of the parts, or in any. No part is a junction of the same kind. */
export interface Junction {
  readonly kind: 'and' | 'or';
  readonly parts: readonly Tree[];
  /** How many junctions deep it is, and how many tests it holds. */
  readonly depth: number;
  readonly size: number;
}

/**
 * A set of rows. The only negation is "has no member", so replacing any part with `ALL`, or under
 * that negation with `NONE`, can only add rows.
 */
export type Tree =
  | { readonly kind: 'all' | 'none' }
  | { readonly kind: 'unknown'; readonly rule?: string; readonly widensTo?: Tree }
  | Junction
  | { readonly kind: 'native'; readonly fragment: unknown }
  | { readonly kind: 'policy'; readonly part: Tree }
  /** The rows in `part` on which a `where` does not fail. */
  | { readonly kind: 'filter'; readonly part: Tree; readonly needs: readonly Need[] }
  | FieldTest
  | MemberTest
  | ValueOrList;

/** Every row. */
export const ALL: Tree = Object.freeze({ kind: 'all' });
/** No row. */
export const NONE: Tree = Object.freeze({ kind: 'none' });
/**
 * Rows that cannot be told without asking the rule. A widened condition selects them all, and an
 * exact one is refused.
 */
export const UNKNOWN: Tree = Object.freeze({ kind: 'unknown' });
/** No row, according to a source that is never exact. An exact condition is refused. */
export const NONE_INEXACTLY: Tree = Object.freeze({ kind: 'unknown', widensTo: NONE });

// Databases refuse a condition that is much deeper or larger, and the walks of a tree are recursive.
const MAX_DEPTH = 50;
const MAX_SIZE = 1_000_000;
const TOO_LARGE: Tree = {
  kind: 'unknown',
  rule: `"and" and "or" that alternate over ${MAX_DEPTH} times, or hold over ${MAX_SIZE} tests`,
};

/** Joins trees, flattens nested groups of the same kind, and simplifies `ALL` and `NONE` away. */
export function junction(kind: 'and' | 'or', given: readonly Tree[]): Tree {
  const neutral = kind === 'and' ? ALL : NONE;
  const left = given.filter((part) => part.kind !== neutral.kind);
  if (left.length < 2) return left[0] ?? neutral;
  const parts = new Set<Tree>();
  for (const part of left) {
    if (part.kind === 'all' || part.kind === 'none') return part;
    for (const each of part.kind === kind ? part.parts : [part]) parts.add(each);
  }
  if (parts.size === 1) return left[0] as Tree;
  let [depth, size] = [1, 0];
  for (const part of parts) {
    const inner = junctionIn(part);
    depth = Math.max(depth, 1 + (inner?.depth ?? 0));
    size += inner?.size ?? 1;
  }
  return depth > MAX_DEPTH || size > MAX_SIZE
    ? TOO_LARGE
    : { kind, parts: [...parts], depth, size };
}

function junctionIn(tree: Tree): Junction | undefined {
  if ('part' in tree) return junctionIn(tree.part);
  return 'parts' in tree ? tree : undefined;
}

/** The rows that are in all of these. */
export const and = (...parts: Tree[]): Tree => junction('and', parts);
/** The rows that are in any of these. */
export const or = (...parts: Tree[]): Tree => junction('or', parts);

/** The values that a test compares its field with. A search and a test for null have none. */
export function operandsOf(test: FieldTest): readonly Operand[] {
  return 'values' in test ? test.values : 'value' in test ? [test.value] : [];
}

/** The test, or the constant that it comes to if no member can match. */
export function memberTest(test: Omit<MemberTest, 'kind'>): Tree {
  if (test.where.kind !== 'none') return { ...test, kind: 'members' };
  return test.has === 'some' ? NONE : ALL;
}

const isConstant = ({ kind }: Tree): boolean => ['all', 'none', 'unknown'].includes(kind);

/** The choice, or the constant that both of its trees are. */
export function valueOrList(choice: Omit<ValueOrList, 'kind'>): Tree {
  const { value, list } = choice;
  return isConstant(value) && value.kind === list.kind ? value : { ...choice, kind: 'valueOrList' };
}

/**
 * Marks a tree whose fields a policy has named. A policy can change without the program, so a
 * widened condition selects every row for a field with no column, where otherwise that is an error.
 */
export function fromPolicy(part: Tree): Tree {
  return isConstant(part) ? part : { kind: 'policy', part };
}

/**
 * The tree with each leaf replaced, at any depth. `widest` is the constant that selects the most
 * rows in that leaf's place.
 */
export function mapLeaves(
  tree: Tree,
  replace: (leaf: Tree, widest: Tree) => Tree,
  widest = ALL,
): Tree {
  const mapped = (part: Tree): Tree => mapLeaves(part, replace, widest);
  switch (tree.kind) {
    case 'and':
    case 'or': {
      const parts = tree.parts.map(mapped);
      const isSame = parts.every((part, index) => part === tree.parts[index]);
      return isSame ? tree : junction(tree.kind, parts);
    }
    case 'filter': {
      const part = mapped(tree.part);
      return part === tree.part ? tree : { ...tree, part };
    }
    case 'policy':
      return fromPolicy(mapped(tree.part));
    case 'valueOrList':
      return valueOrList({ ...tree, value: mapped(tree.value), list: mapped(tree.list) });
    case 'members': {
      const inside = tree.has === 'some' ? widest : widest === ALL ? NONE : ALL;
      return memberTest({ ...tree, where: mapLeaves(tree.where, replace, inside) });
    }
    default:
      return replace(tree, widest);
  }
}

/** What the tree comes to for a row whose fields are all null: `ALL`, `NONE`, or an unknown. */
export function whenNull(tree: Tree): Tree {
  if ('parts' in tree) return junction(tree.kind, tree.parts.map(whenNull));
  if (tree.kind === 'valueOrList') return whenNull(tree.value);
  if (tree.kind === 'members') return tree.has === 'no' ? ALL : NONE;
  if (tree.kind === 'test') return tree.test === 'isNull' ? ALL : NONE;
  return tree;
}

/** The tree with each field of the row renamed. The fields of a list's members keep their names. */
export function mapFields(tree: Tree, rename: (field: string) => string): Tree {
  const mapped = (part: Tree): Tree => mapFields(part, rename);
  if ('parts' in tree) return { ...tree, parts: tree.parts.map(mapped) };
  if (tree.kind === 'policy') return { ...tree, part: mapped(tree.part) };
  if (tree.kind === 'filter') {
    const needs = tree.needs.map((need) => ({ ...need, field: rename(need.field) }));
    return { ...tree, part: mapped(tree.part), needs };
  }
  if (!('field' in tree)) return tree;
  const field = rename(tree.field);
  if (tree.kind !== 'valueOrList') return { ...tree, field };
  return { ...tree, field, value: mapped(tree.value), list: mapped(tree.list) };
}
