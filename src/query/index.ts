export { conditionOf, type Condition } from './condition.js';
export { narrowed, native } from './narrowed.js';
export { toMongo, toPrisma } from './objects.js';
export { readPage } from './read-page.js';
export { toSql } from './sql.js';
export { where } from './where.js';
