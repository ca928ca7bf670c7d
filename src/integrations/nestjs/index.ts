export { callerOf } from './authenticator.js';
export { Authorize } from './authorize.js';
export { StreamAuthzModule } from './module.js';
