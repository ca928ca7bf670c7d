// SQL as a list of pieces. Values and names stay apart from the text until a target puts them in, in
// its own way, so that neither can become syntax.

/** A value for the driver to bind. The same object twice is the same parameter. */
export interface Parameter {
  readonly value: unknown;
}

/**
 * Text, a parameter, the parts of a name, or a query builder's own expression. A builder may put
 * the table of a subquery into its own schema.
 */
export type Piece =
  | string
  | Parameter
  | { readonly name: readonly string[]; readonly isTable?: true }
  | { readonly expression: unknown };

/** An expression or a condition. */
export type Sql = readonly Piece[];

/** Builds SQL from a template, whose gaps take other SQL. */
export function sql(texts: TemplateStringsArray, ...parts: Sql[]): Sql {
  const pieces: Piece[] = [];
  for (const [index, text] of texts.entries()) {
    if (text !== '') pieces.push(text);
    for (const piece of parts[index] ?? []) pieces.push(piece);
  }
  return pieces;
}

/** A value as a parameter. */
export const parameter = (value: unknown): Sql => [{ value }];

/** A name, in its parts: the table, then the column. */
export const identifier = (...name: string[]): Sql => [{ name }];

/** The parts, with the separator between each two. */
export function joined(parts: readonly Sql[], separator: string): Sql {
  const pieces: Piece[] = [];
  for (const part of parts) {
    if (pieces.length > 0) pieces.push(separator);
    for (const piece of part) pieces.push(piece);
  }
  return pieces;
}

/** SQLite refuses an expression that is 1,000 deep, and `a OR b OR c` counts as three. */
const LONGEST_CHAIN = 100;

/** Conditions joined by AND or OR, in brackets. */
export function junction(kind: 'and' | 'or', parts: readonly Sql[]): Sql {
  if (parts.length <= LONGEST_CHAIN) return sql`(${joined(parts, ` ${kind.toUpperCase()} `)})`;
  const half = parts.length >> 1;
  return junction(kind, [junction(kind, parts.slice(0, half)), junction(kind, parts.slice(half))]);
}
