export { expression } from './expression/expression.js';
export type { ExpressionRoot } from './expression/root.js';
