import { hasMethod, invoke } from '../foundation/shapes.js';

/** Whether a Map is Mongoose's, which stands for a plain object. */
export function isMongooseMap(value: object): boolean {
  return '$isMongooseMap' in value;
}

/**
 * A granted value, cut loose from its document. Mongoose's subdocuments, arrays, maps and buffers point back to
 * the whole of it, where a logger or a binary serializer would find the denied fields.
 */
export function detached(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) {
    const members = Array.from(value, detached);
    const isOwn = Reflect.get(value, 'isMongooseArray') !== true;
    return isOwn && members.every((member, i) => Object.is(member, value[i])) ? value : members;
  }
  if ('isMongooseBuffer' in value) return Buffer.from(value as unknown as Uint8Array);
  if (isMongooseMap(value)) {
    const entries = [...(value as unknown as Map<string, unknown>)];
    // Not a Map, which JSON would show as empty.
    return Object.fromEntries(entries.map(([key, member]) => [key, detached(member)]));
  }
  // Not `toObject`: a schema hides its secrets in `toJSON`.
  return '$__' in value && hasMethod(value, 'toJSON') ? invoke(value, 'toJSON') : value;
}
