import { map, of, Subject } from 'rxjs';
import {
  allOf,
  anyOf,
  bulk,
  bulkByKey,
  cached,
  can,
  createAuthentication,
  deny,
  hasRole,
  isAuthenticated,
  liveAuthentication,
  not,
  runWith,
  secure,
  secureObject,
  sharedBulk,
  type Rule,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { ndjson } from 'stream-authz/http';
import * as ix from 'stream-authz/ix';
import { where } from 'stream-authz/query';
import * as rx from 'stream-authz/rxjs';
import * as by from './contenders.js';
import { alice, docOf, docsOf, generate, instant, isAllowed, type Doc } from './workload.js';

const MIXED_MS = 1500;

const byId = bulkByKey(
  (doc: Doc) => doc.id,
  async (ids) => ids.filter((id) => id % 2 === 0),
);
const RULES: Rule<Doc>[] = [
  isAllowed,
  (doc) => isAllowed(doc) || deny('not hers'),
  async (doc) => isAllowed(doc),
  (doc) => of(isAllowed(doc)),
  hasRole('USER'),
  where<Doc>(({ name }) => ({ owner: name })),
  bulk(instant),
  bulk(instant, { coalesce: true }),
  byId,
  sharedBulk<Doc>(async (requests) => requests.map(({ subject }) => isAllowed(subject))),
  anyOf(hasRole('ADMIN'), allOf(not(hasRole('BANNED')), byId, isAllowed)),
  cached(byId, { key: (doc) => doc.id, ttlMs: 5, max: 100 }),
  expression("filterObject.id < 0 or hasPermission(filterObject, 'read')", {
    permission: () => byId,
  }),
  expression("isAuthenticated() and filterObject.owner.startsWith('a')"),
];
const USERS = [
  alice,
  createAuthentication({ name: 'alice', roles: ['USER'], expiresAt: Date.now() + 3.6e6 }),
  liveAuthentication(alice),
];
const ignore = (): undefined => undefined;

async function everyWay(rule: Rule<Doc>, docs: Doc[]): Promise<void> {
  const preAuthorize = isAuthenticated();
  await by.ourObservable(rule)(docs, ignore);
  await by.ourIterable(rule)(docs, ignore);
  await can(rule, docOf(1));
  await secure(async () => docs, { preAuthorize, postFilter: rule })();
  await secure(async () => ({ docs }), { postFilter: { rule, each: 'docs', keep: [] } })();
  await secure(async () => docOf(0), { postAuthorize: rule })();
  secureObject({ count: () => docs.length }, { count: preAuthorize }).count();
  const feed = ix.secure(() => generate(docs), { whileAuthorized: preAuthorize, postFilter: rule });
  for await (const doc of feed()) isAllowed(doc);

  const shaped = ix.filterFields({ id: true, owner: rule })(generate(docs));
  await (await ndjson(shaped)).text();
  await secure(async () => ({ total: 1, docs }), {
    filterFields: { total: preAuthorize, docs: { id: true } },
  })();
  await of(docOf(0))
    .pipe(rx.liveView(rule, { key: (doc) => doc.id, load: () => docs }))
    .forEach(ignore);

  const events = new Subject<Doc>();
  const masked = events.pipe(
    rx.preAuthorize(preAuthorize),
    rx.postAuthorize(rule, { onDenied: (_, doc) => doc }),
    map(isAllowed),
  );
  const done = masked.forEach(ignore);
  for (const doc of docs.slice(0, 10)) events.next(doc);
  events.complete();
  await done;
}

/**
 * Runs every kind of rule, stream and call, and the alternatives too, as a service would have. Without
 * this, the compiler would tune the engine to the one kind that is measured.
 */
export async function runMixedWork(): Promise<void> {
  const docs = docsOf(120);
  const others = [
    by.bareFilter(isAllowed),
    by.wrappedFilter(isAllowed),
    by.bufferTimeConcatMap(instant),
    by.handWritten(instant),
  ];
  for (const start = performance.now(); performance.now() - start < MIXED_MS;) {
    for (const user of USERS) {
      for (const rule of RULES) await runWith(user, () => everyWay(rule, docs));
      for (const other of others) await runWith(user, () => other(docs, ignore));
    }
  }
}
