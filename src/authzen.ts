export { authzen } from './integrations/engines/authzen.js';
