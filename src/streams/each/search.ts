// Safety net. Searches a value for a reference to an object, for siblings.ts and
// fields/way-back.ts.
// It catches: the very object, in plain data and collections at any depth, in the result of
// `toJSON`, behind Vue's proxies, and through up to four class instances.
// It misses: copies, closures, what only a class's getter returns, and a reference that is added to
// a large value within a second after the same stream searched that value.
import { types } from 'node:util';
import { isDate } from '../../foundation/built-ins.js';
import { now } from '../../foundation/clock.js';
import { hasMethod, invoke, isPlainObject } from '../../foundation/type-checks.js';

/**
 * How many class instances a path may go through. Plain data has no such limit, but an ORM's
 * instance refers to its connection, and from there to the whole program.
 */
const MAX_INSTANCE_DEPTH = 4;
/** Ends the search of a value whose getters make new objects for ever. */
const MAX_OBJECTS = 1_000_000;
/** A search that reads more values than this is remembered. A shorter one is cheap to repeat. */
export const LARGE_SEARCH_READS = 64;
/** Values change, so what is remembered about them is forgotten after this long. */
const REMEMBER_MS = 1000;

/**
 * The object behind a Vue proxy, or else the value itself. Vue also wraps each nested object in a
 * proxy, so proxies cannot be compared with the originals.
 */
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

/** Whether the value is an array or a collection with a `size`, which reading does not use up. */
function isContainer(value: object): value is Iterable<unknown> {
  return (
    Array.isArray(value) ||
    (Symbol.iterator in value &&
      Number.isFinite(Reflect.get(value, 'size')) &&
      !hasMethod(value, 'next'))
  );
}

/** The result of the value's `toJSON`, which may come from private fields. */
function jsonOf(value: object): unknown {
  try {
    return 'toJSON' in value && !isDate(value) ? invoke(value, 'toJSON') : undefined;
  } catch {
    return undefined;
  }
}

type NextMove = 'found' | 'skip' | 'enter';

/**
 * Visits every object that a serializer or a logger could reach from the value. `depth` is the
 * number of class instances on the path. Returns the objects that it entered, or `undefined` if
 * `visit` said `found` or there were more than `MAX_OBJECTS`.
 */
function walk(
  value: unknown,
  visit: (object: object, depth: number) => NextMove,
): { entered: Map<object, number>; reads: number } | undefined {
  const entered = new Map<object, number>();
  let reads = 0;
  let level = [value];
  for (let depth = 0; level.length > 0; depth++) {
    const nextLevel: unknown[] = [];
    for (; level.length > 0; reads++) {
      const item = level.pop();
      if (typeof item !== 'object' || item === null || entered.has(item)) continue;
      const move = visit(item, depth);
      if (move === 'skip') continue;
      if (move === 'found' || entered.set(item, depth).size > MAX_OBJECTS) return undefined;
      if (ArrayBuffer.isView(item)) continue;
      const json = depth === 0 ? jsonOf(item) : undefined;
      if (json !== undefined) nextLevel.push(json);
      if (isContainer(item)) for (const inner of item) level.push(inner);
      else if (isPlainObject(item)) for (const inner of Object.values(item)) level.push(inner);
      else if (depth < MAX_INSTANCE_DEPTH)
        for (const inner of Object.values(item)) nextLevel.push(inner);
    }
    level = nextLevel;
  }
  return { entered, reads };
}

/** Whether there is a collection anywhere inside one of the values. */
export function holdsCollection(values: readonly unknown[]): boolean {
  return !walk(values, (item) => (item !== values && isContainer(item) ? 'found' : 'enter'));
}

/**
 * What is remembered about an object. Remembered searches are numbered in the order in which they
 * ran.
 */
interface Visit {
  /** The first search that reached the object. */
  readonly first: number;
  /** The last search that entered the object, and the depth at which it did. */
  readonly last: number;
  readonly depth: number;
}

interface SearchCache {
  readonly visits: WeakMap<object, Visit>;
  /** How many large searches have run since one last skipped something. */
  searchesSinceHit: number;
}

let searches = 0;
let rememberedAt = 0;
/**
 * The cache for each topic. All streams share it, so that 1,000 streams with one large value in
 * common do not each keep a list of its objects.
 */
const caches = new Map<string, SearchCache>();
/**
 * The number of each stream's first remembered search. A stream ignores earlier searches, so a new
 * stream sees every change that was made before it started.
 */
const firstSearches = new WeakMap<object, number>();

function remember(entered: Map<object, number>, stream: object, topic: string): void {
  if (caches.size === 0) rememberedAt = now();
  const cache = caches.get(topic) ?? { visits: new WeakMap<object, Visit>(), searchesSinceHit: 0 };
  caches.set(topic, cache);
  // Remembering costs more than searching. After 8 searches that skipped nothing, remember only
  // every 16th.
  if (++cache.searchesSinceHit > 8 && cache.searchesSinceHit % 16 !== 0) return;
  const { visits } = cache;
  const last = ++searches;
  if (!firstSearches.has(stream)) firstSearches.set(stream, last);
  for (const [object, depth] of entered) {
    visits.set(object, { first: visits.get(object)?.first ?? last, last, depth });
    const raw = rawOf(object) as object;
    if (raw !== object && !visits.has(raw)) visits.set(raw, { first: last, last, depth: Infinity });
  }
}

/**
 * Whether a serializer or a logger could reach a target from the value. True if the value is too
 * large to search.
 *
 * Rows often share a large value, which is then searched only once for each `topic`, such as a
 * field's path. That is safe because a search reaches everything that the objects it enters refer
 * to. If search 3 entered an object, and no search before number 5 reached the target, then the
 * object does not lead to the target, and is skipped.
 */
export function reaches(
  value: unknown,
  targets: ReadonlySet<unknown>,
  stream: object,
  topic: string,
): boolean {
  // Use the absolute difference, since a test's fake clock may jump back.
  if (caches.size > 0 && Math.abs(now() - rememberedAt) >= REMEMBER_MS) {
    caches.clear();
  }
  const cache = caches.get(topic);
  const visits = cache?.visits;
  const streamsFirstSearch = (visits && firstSearches.get(stream)) ?? Infinity;
  let firstSearchAtTarget = Infinity;
  for (const target of visits ? targets : []) {
    firstSearchAtTarget = Math.min(
      firstSearchAtTarget,
      visits?.get(target as object)?.first ?? Infinity,
    );
  }
  const search = walk(value, (object, depth) => {
    const raw = rawOf(object);
    if (targets.has(object) || (raw !== object && targets.has(raw))) return 'found';
    const visit = visits?.get(object);
    // At a smaller depth than last time, the search can go through more instances, so it must
    // enter.
    const cannotReachTarget =
      visit &&
      visit.last >= streamsFirstSearch &&
      visit.last < firstSearchAtTarget &&
      visit.depth <= depth;
    if (!cache || !cannotReachTarget) return 'enter';
    cache.searchesSinceHit = 0;
    return 'skip';
  });
  if (search && search.reads > LARGE_SEARCH_READS) remember(search.entered, stream, topic);
  return !search;
}
