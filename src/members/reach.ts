import { types } from 'node:util';
import { isDate } from '../foundation/built-ins.js';
import { hasMethod, invoke, isPlainObject } from '../foundation/shapes.js';

/** Plain data is searched to any depth. Through instances, an ORM's object leads to the whole program. */
const MOST_INSTANCES = 4;
/** Getters can make new objects for ever. */
const MOST_OBJECTS = 1_000_000;

/** The object behind one of Vue's proxies, which give a proxy for each member too. */
export function rawOf(value: unknown): unknown {
  if (typeof value !== 'object' || !types.isProxy(value)) return value;
  try {
    const raw = (value as { __v_raw?: unknown }).__v_raw;
    return raw && raw !== value ? rawOf(raw) : value;
  } catch {
    // A strict Proxy throws on an unknown key.
    return value;
  }
}

/** Whether it is a collection of any library's that can be read without using it up. */
function isContainer(value: object): value is Iterable<unknown> {
  return (
    Array.isArray(value) ||
    (Symbol.iterator in value &&
      Number.isFinite(Reflect.get(value, 'size')) &&
      !hasMethod(value, 'next'))
  );
}

/** What `JSON.stringify` would write in its place, which may come from private fields. */
function jsonOf(value: object): unknown {
  try {
    return 'toJSON' in value && !isDate(value) ? invoke(value, 'toJSON') : undefined;
  } catch {
    return undefined;
  }
}

/** Whether a serializer or a logger could get from the value to a target. If the search has no end, it could. */
export function reaches(value: unknown, isTarget: (object: object) => boolean): boolean {
  const seen = new Set<unknown>();
  let level = [value];
  for (let instances = 0; level.length > 0; instances++) {
    const further: unknown[] = [];
    while (level.length > 0) {
      const each = level.pop();
      if (typeof each !== 'object' || each === null || seen.has(each)) continue;
      if (isTarget(each) || seen.add(each).size > MOST_OBJECTS) return true;
      if (ArrayBuffer.isView(each)) continue;
      if (instances === 0) further.push(jsonOf(each));
      if (isContainer(each)) for (const inner of each) level.push(inner);
      else if (isPlainObject(each)) for (const inner of Object.values(each)) level.push(inner);
      else if (instances < MOST_INSTANCES)
        for (const inner of Object.values(each)) further.push(inner);
    }
    level = further;
  }
  return false;
}
