export { Authorize } from './integrations/nestjs/authorize.js';
export { StreamAuthzModule } from './integrations/nestjs/module.js';
