export { liveCopy, type LiveCopy, type LiveSnapshot } from './live-copy.js';
