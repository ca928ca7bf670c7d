export { casl } from './integrations/engines/casl.js';
