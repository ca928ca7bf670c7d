// What the integrations need beyond the public entries. The package does not export it.
export { originsOf } from './audit/events.js';
export { noteOrigins } from './audit/origin.js';
export { streamOf } from './evaluation/context.js';
export { isThenable } from './foundation/shapes.js';
export { isRecord } from './foundation/validate.js';
export { warn } from './foundation/warn.js';
