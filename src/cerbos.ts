export { cerbos } from './integrations/engines/cerbos.js';
