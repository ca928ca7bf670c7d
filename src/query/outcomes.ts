// A `where` fails on a document that lacks one of its fields, or has a value of another type there,
// and `anyOf` and `allOf` then ask no later rule. So does a SQL row with a column of another type.
// Each part of a condition therefore has three outcomes: it holds, it does not, or it fails.
import type { Need, Tree } from '../rules/conditions/tree.js';

/** The means to write rows of the type `Rows`. */
export interface RowWriter<Rows> {
  /** The rows of a tree, if no `where` in it fails. */
  write(tree: Tree): Rows;
  /** The rows that have these fields, with these types. */
  fits(needs: readonly Need[]): Rows | true;
  join(kind: 'and' | 'or', parts: (Rows | true)[]): Rows;
  not(rows: Rows): Rows;
}

/** The rows on which a part holds, and those on which it does not. On any other it fails. */
interface Outcomes<Rows> {
  readonly yes: Rows;
  readonly no: Rows;
  readonly mayFail: boolean;
}

/** The rows of a tree, apart from those on which a `where` fails before the answer is known. */
export function rowsWithNoFailure<Rows>(root: Tree, writer: RowWriter<Rows>): Rows {
  const and = (...parts: (Rows | true)[]): Rows => writer.join('and', parts);

  function ofTree(tree: Tree): Outcomes<Rows> {
    if ('parts' in tree) return ofSequence(tree.kind, tree.parts);
    if (tree.kind === 'policy') return ofTree(tree.part);
    const [rows, fits] = [writer.write(tree), tree.kind !== 'filter' || writer.fits(tree.needs)];
    return { yes: and(rows, fits), no: and(writer.not(rows), fits), mayFail: fits !== true };
  }

  /** For plain filters: the rows on which none fails. It is shorter than their tests, negated. */
  function fitAll(parts: readonly Tree[]): Rows | true | undefined {
    if (!parts.every((part) => part.kind === 'filter')) return undefined;
    const needs = parts.flatMap((part) => part.needs);
    return writer.fits([...new Map(needs.map((need) => [JSON.stringify(need), need])).values()]);
  }

  // In halves, so that the result is not as deep as the list is long.
  function ofSequence(kind: 'and' | 'or', parts: readonly Tree[]): Outcomes<Rows> {
    if (parts.length === 1) return ofTree(parts[0] as Tree);
    const half = parts.length >> 1;
    const first = ofSequence(kind, parts.slice(0, half));
    const second = ofSequence(kind, parts.slice(half));
    const [stop, goOn] = kind === 'or' ? (['yes', 'no'] as const) : (['no', 'yes'] as const);
    const stops = writer.join('or', [
      first[stop],
      and(second[stop], !first.mayFail || (fitAll(parts.slice(0, half)) ?? first[goOn])),
    ]);
    const goesOn = and(first[goOn], second[goOn]);
    const mayFail = first.mayFail || second.mayFail;
    return kind === 'or'
      ? { yes: stops, no: goesOn, mayFail }
      : { yes: goesOn, no: stops, mayFail };
  }

  return ofTree(root).yes;
}
