export { spicedb } from './integrations/engines/spicedb.js';
