import { Guarded } from 'stream-authz';

/** What `method` becomes under a decorator, in a class under `experimentalDecorators`. */
export function decorated(decorator, method) {
  class Service {
    method() {
      return undefined;
    }
  }
  const { value } = decorator(Service.prototype, 'method', { value: method });
  Service.prototype.method = value;
  Guarded()(Service);
  return value;
}
