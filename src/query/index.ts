export { conditionOf, type Condition } from './condition.js';
export { toMongo } from './mongo.js';
export { narrowed, native } from './narrowed.js';
export { toPrisma } from './prisma.js';
export { readPage } from './read-page.js';
export { toSql } from './sql/text.js';
export { where } from './where.js';
