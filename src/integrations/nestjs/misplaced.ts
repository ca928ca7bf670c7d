// The start-up check cannot see a class that the program makes with `new`, or that a factory makes
// for each request. There, an `@Authorize` that guards no handler refuses the call.
import type { Type } from '@nestjs/common';
import { ConfigurationError } from '../../index.js';
import {
  handlersOf,
  handlesConnections,
  handlerKindOf,
  scanMethods,
  methodOf,
} from './handlers.js';
import { replaceMethod } from './replace-method.js';

/** The fix for an `@Authorize` that Nest never asks. */
export const USE_PRE_AUTHORIZE = 'Outside a handler, use @PreAuthorize.';

/** Whether Nest asks an `@Authorize` that is on this method or, with no key, on this class. */
function isAsked(type: Type, key: string | undefined): boolean {
  if (key === undefined)
    return Reflect.hasMetadata('__controller__', type) || handlersOf(type).length > 0;
  const method = methodOf(type, key);
  return !method || handlesConnections(type, method) || handlerKindOf(type, method) !== undefined;
}

/** Makes the method, or each method of the class, throw unless Nest asks its `@Authorize`. */
export function refuseCallsIfMisplaced(prototype: object, key: string | undefined): void {
  const type = prototype.constructor as Type;
  if (isAsked(type, key)) return;
  // A subclass may be the controller or the gateway, so the instance's class decides.
  const accepted = new WeakSet<object>();
  for (const name of key === undefined ? scanMethods(type) : [key]) {
    replaceMethod(prototype, name, (original, _, self) => {
      const actual = self instanceof type ? ((self as object).constructor as Type) : type;
      if (!accepted.has(actual) && !isAsked(actual, key)) {
        const site = `@Authorize on ${type.name}.${name}`;
        throw new ConfigurationError(site, 'no handler', USE_PRE_AUTHORIZE);
      }
      // From now on the class is known to be a base, whose helpers may be called with no `this`.
      accepted.add(actual).add(type);
      return original();
    });
  }
}
