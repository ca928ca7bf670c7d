export { instrument } from './integrations/opentelemetry.js';
