export { createAccessBus, type AccessBus } from './bus.js';
export type { Broker } from './broker.js';
