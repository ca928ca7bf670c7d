export { Authorize } from './authorize.js';
export { StreamAuthzModule } from './module.js';
