import { createHash, randomUUID } from 'node:crypto';
import { types } from 'node:util';
import { inheritedGetters } from '../../foundation/properties.js';
import { hasMethod, invoke, isObject, isPlainObject } from '../../foundation/type-checks.js';

function textOf(value: unknown, ancestors: readonly object[]): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'function') return 'function';
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (types.isDate(value)) return `@${value.getTime()}`;
  if (ancestors.includes(value)) throw new TypeError('It holds itself.');
  const path = [...ancestors, value];
  const inner = (member: unknown): string => textOf(member, path);
  if (hasMethod(value, 'toJSON')) return inner(invoke(value, 'toJSON'));
  if (Symbol.iterator in value) return `[${Array.from(value as unknown[], inner).join()}]`;
  const keys = Object.keys(value).sort();
  // An instance with getters, or with no fields of its own, may keep its data in `#private` fields.
  if (!isPlainObject(value) && (keys.length === 0 || inheritedGetters(value).length > 0)) {
    throw new TypeError('Its content is hidden.');
  }
  return `{${keys.map((key) => JSON.stringify(key) + inner(Reflect.get(value, key))).join()}}`;
}

/** A digest has only 48 bits. The salt keeps anyone from searching for two values with the same one. */
let salt: string | undefined;

/**
 * A digest of a value's current content, which is the same for equal data. The view keeps the digest
 * and not the object, since the program may change the object after it was sent. Returns
 * `undefined` if the content cannot be read in full, as with a cycle or `#private` fields.
 */
export function digestOf(value: unknown): number | undefined {
  salt ??= randomUUID();
  try {
    return createHash('sha256')
      .update(salt + textOf(value, []))
      .digest()
      .readUIntBE(0, 6);
  } catch {
    return undefined;
  }
}

/** Among the parts, these stand around an object's content. No data is equal to them. */
const [DATE, LIST, RECORD, END] = [{}, {}, {}, {}];
/** Anything deeper is taken for a cycle. */
const MAX_DEPTH = 200;

/** A digest, and the keys and scalars that it was taken of, in the order in which they are read. */
class Digested {
  private digest: number | undefined = undefined;
  private readonly parts: unknown[] = [];
  private position = 0;
  private isOutdated = true;

  /** Takes a new digest only if some part of the value differs from the last one's. */
  digestOf(value: unknown): number | undefined {
    this.position = 0;
    this.read(value, 0);
    if (this.isOutdated) this.digest = digestOf(value);
    this.isOutdated = false;
    return this.digest;
  }

  private note(part: unknown): void {
    if (this.parts[this.position++] === part) return;
    this.parts[this.position - 1] = part;
    this.isOutdated = true;
  }

  private read(value: unknown, depth: number): void {
    if (typeof value !== 'object' || value === null) this.note(value);
    else this.readObject(value as Record<string, unknown>, depth + 1);
  }

  private readObject(object: Record<string, unknown>, depth: number): void {
    if (depth > MAX_DEPTH) throw new TypeError('It holds itself.');
    if (typeof object.toJSON === 'function') {
      const isDate = object instanceof Date;
      if (isDate) this.note(DATE);
      this.read(isDate ? object.getTime() : invoke(object, 'toJSON'), depth);
      return;
    }
    if (Symbol.iterator in object) {
      this.note(LIST);
      for (const member of object as Iterable<unknown>) this.read(member, depth);
    } else {
      this.note(RECORD);
      for (const key in object) {
        this.note(key);
        this.read(object[key], depth);
      }
    }
    this.note(END);
  }
}

const digested = new WeakMap<object, Digested>();

/**
 * The same as `digestOf(shown)`, for a change that many viewers get. They share its digest, but each
 * compares the content, since the program may have modified the object and emitted it again.
 */
export function digestOfChange(change: unknown, shown: unknown): number | undefined {
  if (!isObject(change)) return digestOf(shown);
  let last = digested.get(change);
  if (!last) digested.set(change, (last = new Digested()));
  try {
    return last.digestOf(shown);
  } catch {
    return undefined;
  }
}
