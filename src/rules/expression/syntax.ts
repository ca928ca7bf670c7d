/**
 * An expression's syntax tree. Chains such as `a or b or c` and `a.b.c` are flat lists, so a long
 * chain adds no depth.
 */
export type Syntax = { readonly at: number } & (
  | { readonly kind: 'literal'; readonly value: string | number | boolean | null }
  | { readonly kind: 'list'; readonly items: readonly Syntax[] }
  | { readonly kind: 'variable' | 'bean' | 'type'; readonly name: string }
  | Named
  | { readonly kind: 'unary'; readonly operator: string; readonly operand: Syntax }
  | { readonly kind: 'ternary'; readonly test: Syntax; readonly yes: Syntax; readonly no: Syntax }
  | { readonly kind: 'operations'; readonly first: Syntax; readonly rest: readonly Operation[] }
  | { readonly kind: 'path'; readonly first: Syntax; readonly rest: readonly Access[] }
);

/** A property or, with `args`, a call. */
export interface Named {
  readonly kind: 'named';
  readonly at: number;
  readonly name: string;
  readonly args: readonly Syntax[] | undefined;
}

/** A binary operator with its right operand. */
export interface Operation {
  readonly operator: string;
  readonly operand: Syntax;
}

/** One access in a path. `safe` means that it was written with `?.`. */
export type Access = { readonly safe: boolean } & (
  Named | { readonly kind: 'index' | 'select' | 'project'; readonly inner: Syntax }
);

/** The operands of a chain of `and` or of `or`. Any other part has none. */
export function junctionOperands(syntax: Syntax): readonly Syntax[] {
  if (syntax.kind !== 'operations') return [];
  const isJunction = syntax.rest.every(({ operator }) => operator === '&&' || operator === '||');
  return isJunction ? [syntax.first, ...syntax.rest.map(({ operand }) => operand)] : [];
}
