// What the integrations need beyond the public entries. The package does not export it.
export { originsOf } from './audit/events.js';
export { noteOrigins } from './audit/origin.js';
export { recognizeGuards } from './classes/inspect.js';
export { replaceMethod } from './classes/replace-method.js';
export { streamOf } from './evaluation/context.js';
export { isDate, isError, isMap, isPromise, isSet } from './foundation/built-ins.js';
export { processWide } from './foundation/process-wide.js';
export { isAsyncIterable, isObject, isThenable } from './foundation/shapes.js';
export { isRecord } from './foundation/validate.js';
export { warn } from './foundation/warn.js';
export { endingWithCaller } from './methods/result.js';
export {
  both,
  bounds,
  DENIES_ALL,
  either,
  GRANTS_ALL,
  negated,
  OPAQUE,
  type Bounds,
} from './conditions/bounds.js';
export {
  among,
  amongValues,
  areAlike,
  MIRRORED,
  ordered,
  withNulls,
} from './conditions/comparisons.js';
export { and, or, UNKNOWN } from './conditions/tree.js';
export { withBounds } from './rules/rule.js';
