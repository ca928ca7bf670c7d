// What the integrations need beyond the public entries. The package does not export it.
export { originsOf } from './core/audit/events.js';
export { noteOrigins } from './core/audit/origin.js';
export { recognizeGuards } from './methods/classes/inspect.js';
export { replaceMethod } from './methods/classes/replace-method.js';
export { streamOf } from './core/context.js';
export { isDate, isError, isMap, isPromise, isSet } from './foundation/built-ins.js';
export { processWide } from './foundation/process-wide.js';
export { isAsyncIterable, isObject, isThenable } from './foundation/type-checks.js';
export { choice, isRecord, knownOptions, text, throwConfigError } from './foundation/validate.js';
export { warn } from './foundation/warn.js';
export { endWithCaller } from './methods/result.js';
export * from './rules/conditions/bounds.js';
export * from './rules/conditions/comparisons.js';
export * from './rules/conditions/lists.js';
export * from './rules/conditions/operands.js';
export * from './rules/conditions/tree.js';
export { withBounds } from './rules/rule.js';
