export { expression } from './expression.js';
export type { ExpressionRoot } from './root.js';
