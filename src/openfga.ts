export { openfga } from './integrations/engines/openfga.js';
