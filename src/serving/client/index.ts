export { liveCopy, type LiveCopy, type LiveSnapshot } from './live-copy.js';
export type { LiveError } from './connection-error.js';
