// Safety net. The search behind siblings.ts and fields/way-back.ts.
// It catches: an object, by identity, in plain data and collections at any depth, in the result of
// `toJSON`, behind Vue's proxies, and through up to four class instances.
// It misses: copies, closures, what only a class's getter gives, and a reference that is added to a
// large value within a second after a running stream had it searched.
import { types } from 'node:util';
import { isDate } from '../../foundation/built-ins.js';
import { now } from '../../foundation/clock.js';
import { hasMethod, invoke, isPlainObject } from '../../foundation/type-checks.js';

/** Plain data is searched to any depth. Through instances, an ORM's object leads to the whole program. */
const MOST_INSTANCES = 4;
/** Getters can make new objects for ever. */
const MOST_OBJECTS = 1_000_000;
/** A search that reads more values than this is remembered. A shorter one is cheap to repeat. */
export const LARGE = 64;
/** Values change, so what is remembered about them is forgotten after this long. */
const REMEMBER_MS = 1000;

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

type Step = 'found' | 'skip' | 'enter';

/**
 * Visits what a serializer or a logger could get to from the value. `depth` counts the class instances
 * on the way. Gives the objects that it entered, or `undefined` if one was found or there is no end.
 */
function walk(
  value: unknown,
  visit: (object: object, depth: number) => Step,
): { entered: Map<object, number>; reads: number } | undefined {
  const entered = new Map<object, number>();
  let reads = 0;
  let level = [value];
  for (let depth = 0; level.length > 0; depth++) {
    const further: unknown[] = [];
    for (; level.length > 0; reads++) {
      const each = level.pop();
      if (typeof each !== 'object' || each === null || entered.has(each)) continue;
      const step = visit(each, depth);
      if (step === 'skip') continue;
      if (step === 'found' || entered.set(each, depth).size > MOST_OBJECTS) return undefined;
      if (ArrayBuffer.isView(each)) continue;
      const json = depth === 0 ? jsonOf(each) : undefined;
      if (json !== undefined) further.push(json);
      if (isContainer(each)) for (const inner of each) level.push(inner);
      else if (isPlainObject(each)) for (const inner of Object.values(each)) level.push(inner);
      else if (depth < MOST_INSTANCES) for (const inner of Object.values(each)) further.push(inner);
    }
    level = further;
  }
  return { entered, reads };
}

/** Whether there is a collection anywhere inside one of the values. */
export function holdsCollection(values: readonly unknown[]): boolean {
  return !walk(values, (each) => (each !== values && isContainer(each) ? 'found' : 'enter'));
}

/** What is remembered about an object. Remembered searches are numbered in the order in which they ran. */
interface Visit {
  /** The first search that came to it. */
  readonly first: number;
  /** The last search that entered it, and at what depth. */
  readonly last: number;
  readonly depth: number;
}

interface Memory {
  readonly visits: WeakMap<object, Visit>;
  /** How many large searches have run since one last skipped something. */
  unhelped: number;
}

let searches = 0;
let rememberedAt = 0;
/** One record for the process: 1,000 streams that share a value must not each keep a list of its objects. */
const memories = new Map<string, Memory>();
/** Each stream's first remembered search. It relies on none before that, so a new call sees every change. */
const firstSearches = new WeakMap<object, number>();

function remember(entered: Map<object, number>, stream: object, topic: string): void {
  if (memories.size === 0) rememberedAt = now();
  const memory = memories.get(topic) ?? { visits: new WeakMap<object, Visit>(), unhelped: 0 };
  memories.set(topic, memory);
  // Remembering costs more than searching. While rows share nothing, only every 16th is remembered.
  if (++memory.unhelped > 8 && memory.unhelped % 16 !== 0) return;
  const { visits } = memory;
  const last = ++searches;
  if (!firstSearches.has(stream)) firstSearches.set(stream, last);
  for (const [object, depth] of entered) {
    visits.set(object, { first: visits.get(object)?.first ?? last, last, depth });
    const raw = rawOf(object) as object;
    if (raw !== object && !visits.has(raw)) visits.set(raw, { first: last, last, depth: Infinity });
  }
}

/**
 * Whether a serializer or a logger could get from the value to a target. If the search has no end, it could.
 *
 * Rows often share a large value, which is then searched only once for each `topic`, such as a field's path.
 * A search comes to everything that its objects lead to. So an object that was entered before any
 * search had come to a target does not lead to that target, and is skipped.
 */
export function reaches(
  value: unknown,
  targets: ReadonlySet<unknown>,
  stream: object,
  topic: string,
): boolean {
  // In both directions, since a clock that is faked may jump back.
  if (memories.size > 0 && Math.abs(now() - rememberedAt) >= REMEMBER_MS) {
    memories.clear();
  }
  const memory = memories.get(topic);
  const visits = memory?.visits;
  const from = (visits && firstSearches.get(stream)) ?? Infinity;
  let until = Infinity;
  for (const target of visits ? targets : []) {
    until = Math.min(until, visits?.get(target as object)?.first ?? Infinity);
  }
  const search = walk(value, (object, depth) => {
    const raw = rawOf(object);
    if (targets.has(object) || (raw !== object && targets.has(raw))) return 'found';
    const visit = visits?.get(object);
    // From a smaller depth the search gets further than it did then.
    const isClear = visit && visit.last >= from && visit.last < until && visit.depth <= depth;
    if (!memory || !isClear) return 'enter';
    memory.unhelped = 0;
    return 'skip';
  });
  if (search && search.reads > LARGE) remember(search.entered, stream, topic);
  return !search;
}
