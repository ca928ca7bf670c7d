import { processWide } from '../../foundation/process-wide.js';

/**
 * `high` is set while the open questions of all streams take much of the heap. A stream with a call in
 * flight then asks and reads no more until that is answered, which is slower and refuses nothing.
 */
export const pressure = processWide('pressure', () => ({ high: false }));
