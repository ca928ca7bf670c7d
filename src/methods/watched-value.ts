import { EventEmitter } from 'node:events';
import type { Call } from '../core/call.js';
import { isMap, isSet } from '../foundation/built-ins.js';
import { ConfigurationError } from '../foundation/errors.js';
import { propertiesOf, tryRead } from '../foundation/properties.js';
import { hasMethod, isGenerator, isObject, isThenable } from '../foundation/type-checks.js';
import { isSource } from '../streams/sources/take.js';

/** Whether the value can give more after the call has ended. */
function givesMoreLater(value: unknown): boolean {
  if (typeof value === 'function' || isThenable(value)) return true;
  if (isSource(value) || isGenerator(value)) return true;
  return (
    value instanceof EventEmitter || value instanceof EventTarget || hasMethod(value, 'subscribe')
  );
}

/**
 * Refuses a result that is not a stream but holds one, at any depth: `whileAuthorized` ends with the
 * call, and could not stop it. An object with `toJSON`, such as an ORM's row, counts as data.
 */
export function requireData(result: unknown, { method = 'a function' }: Call): void {
  const check = (value: unknown): void => {
    if (!givesMoreLater(value)) return;
    throw new ConfigurationError(
      `whileAuthorized on ${method}`,
      'a result that holds a stream, an emitter, a Promise or a function, which it cannot stop',
      'Return the stream itself, or use preAuthorize and return { events: whileAuthorized(rule)(events) }.',
    );
  };
  // A Set's loop also visits what is added meanwhile, and each value only once.
  const found = new Set<unknown>([result]);
  for (const value of found) {
    check(value);
    if (!isObject(value) || ArrayBuffer.isView(value) || hasMethod(value, 'toJSON')) continue;
    if (Array.isArray(value) || isSet(value) || isMap(value)) {
      for (const member of value.values()) found.add(member);
      continue;
    }
    for (const [key, member] of propertiesOf(value)) {
      // A getter's value is not searched further, since each reading may make a new one.
      if ('get' in member) check(tryRead(value, key));
      else if (Object.hasOwn(value, key)) found.add(member.value);
    }
  }
}
