// What the integrations need beyond the public entries. The package does not export it.
export { addTracer, type Tracer } from './core/audit/tracers.js';
export { recognizeGuards } from './methods/classes/inspect.js';
export { noteFrameworkRule } from './methods/classes/written.js';
export { copyMetadata } from './methods/metadata.js';
export { shareWrapping } from './methods/wrap.js';
export { streamOf } from './core/context.js';
export type { Evaluation } from './core/evaluation.js';
export { afterMicrotasks } from './foundation/clock.js';
export { nextMoment } from './foundation/moment.js';
export { isDate, isError, isMap, isPromise, isSet } from './foundation/built-ins.js';
export { onAbort } from './foundation/abort.js';
export type { Broker } from './serving/bus/broker.js';
export { entryOf } from './foundation/maps.js';
export { inheritedGetters } from './foundation/properties.js';
export type { AnyFunction } from './foundation/proxy.js';
export { retryAfterMs } from './foundation/retry-after.js';
export { definedOn } from './methods/classes/members.js';
export { processWide } from './foundation/process-wide.js';
export { hasMethod, isAsyncIterable, isObject, isThenable } from './foundation/type-checks.js';
export {
  callable,
  choice,
  flag,
  isRecord,
  knownOptions,
  optional,
  text,
  throwConfigError,
} from './foundation/validate.js';
export { attempt, warn } from './foundation/warn.js';
export { bareCall } from './core/call.js';
export { endWithOwner } from './methods/end-with-owner.js';
export { endWithCaller } from './methods/result.js';
export { advisedWait, adviseRetry } from './rules/batching/retry.js';
export { batchSettings, readByPosition } from './rules/bulk.js';
export { keyedRule } from './rules/bulk-by-key.js';
export * from './rules/conditions/bounds.js';
export * from './rules/conditions/comparisons.js';
export * from './rules/conditions/lists.js';
export * from './rules/conditions/operands.js';
export * from './rules/conditions/tree.js';
export { withBounds } from './rules/rule.js';
