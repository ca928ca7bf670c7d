export { expression, type ExpressionOptions } from './expression/expression.js';
export type { ExpressionRoot } from './expression/root.js';
