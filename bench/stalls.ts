// The part of the soak run in which a backend stops answering, and the process has to live.
import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import { map, Subject, type Observable } from 'rxjs';
import {
  allOf,
  anyOf,
  AuthorizationFailedError,
  bulk,
  bulkByKey,
  cached,
  can,
  createAuthentication,
  hasRole,
  not,
  shadow,
  sharedBulk,
  type Rule,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { postFilter } from 'stream-authz/rxjs';
import { docOf, instant, isAllowed, type Doc } from './workload.js';

const never = (): Promise<never> => new Promise(() => undefined);
const idOf = (doc: Doc): number => doc.id;
const remembered = (rule: Rule<Doc>, key = idOf): Rule<Doc> =>
  cached(rule, { key, ttlMs: 60_000, max: 1000 });

const SHAPES: Record<string, () => Rule<Doc>> = {
  bulk: () => bulk(never),
  bulkByKey: () => bulkByKey(idOf, never),
  sharedBulk: () => sharedBulk(never),
  coalescing: () => bulk(never, { coalesce: true }),
  'element-wise': () => never,
  'bulk, asked last': () => anyOf(hasRole('A'), bulk(never)),
  'nested combinators': () => allOf(anyOf(not(bulk(never)), isAllowed), isAllowed),
  'mostly decided at once': () => anyOf((doc) => doc.id % 5000 !== 0, bulk(never)),
  cached: () => remembered(bulk(never)),
  'cached, one key': () => remembered(never, () => 0),
  expression: () =>
    expression("hasRole('ADMIN') or hasPermission(filterObject, 'read')", {
      permission: () => bulk(never),
    }),
};

/** Publishes until half of the stalled streams have been refused, while a healthy one looks on. */
async function stall(name: string, rule: Rule<Doc>, streams: number, ownBytes = 0): Promise<void> {
  const events = new Subject<Doc>();
  const errors: unknown[] = [];
  // Long enough that only memory can end a stream.
  const timeoutMs = 600_000;
  const source: Observable<Doc> = ownBytes
    ? events.pipe(map((doc) => ({ ...doc, body: new Array<number>(ownBytes / 8).fill(0) })))
    : events;
  const stalled = Array.from({ length: streams }, (_, index) => {
    const authentication = createAuthentication({ name: `user${index}` });
    const guarded = source.pipe(postFilter(rule, { authentication, timeoutMs }));
    return guarded.subscribe({ error: (error) => errors.push(error) });
  });
  let [published, received] = [0, 0];
  const healthy = events.pipe(postFilter(bulk(instant))).forEach(() => received++);

  const start = performance.now();
  let firstRefusal = 0;
  while (errors.length < streams / 2) {
    events.next(docOf(published++));
    if (errors.length > 0) firstRefusal ||= published;
    if (published % 200 === 0) await setImmediate();
  }
  for (const each of stalled) each.unsubscribe();
  events.complete();
  await healthy;

  assert.equal(received, Math.ceil(published / 2));
  for (const error of errors) {
    assert.ok(error instanceof AuthorizationFailedError && error.code === 'BACKLOG_FULL');
  }
  const took = `${Math.round(performance.now() - start)} ms`;
  console.log(
    `Stalled ${name}, ${streams} streams: first refused at event ${firstRefusal}, in ${took}`,
  );
}

export async function stallEveryShape(): Promise<void> {
  for (const streams of [1, 1000]) {
    for (const [name, make] of Object.entries(SHAPES)) await stall(name, make(), streams);
    await stall('bulk, with elements of 400 bytes', bulk(never), streams, 400);
  }
}

/** A candidate that never answers costs a bounded amount of memory, and holds nothing back. */
export async function stalledCandidate(): Promise<void> {
  const rule = shadow(bulk(instant), bulk<Doc>(never), () => undefined);
  const events = new Subject<Doc>();
  let received = 0;
  const stream = events.pipe(postFilter(rule, { timeoutMs: 2000 })).forEach(() => received++);
  for (let id = 0; id < 3_000_000; id++) {
    events.next(docOf(id));
    if (id % 200 === 0) await setImmediate();
  }
  events.complete();
  await stream;
  for (let count = 0; count < 50_000; count++)
    assert.ok(await can(rule, docOf(0), { timeoutMs: 2000 }));
  assert.equal(received, 1_500_000);
  console.log('a stalled candidate: every element and call was answered');
}
