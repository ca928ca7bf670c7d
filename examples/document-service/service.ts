import { randomBytes } from 'node:crypto';
import { defer, filter, finalize, type Observable } from 'rxjs';
import { allOf, currentAuthentication, secure, type LiveEvent } from 'stream-authz';
import { conditionOf, readPage } from 'stream-authz/query';
import { fanOut, filterFields, liveView, postFilter, preAuthorize } from 'stream-authz/rxjs';
import type { Database, Doc } from './database.js';
import * as rules from './rules.js';

type Shown = Omit<Doc, 'notes'> & Partial<Doc>;

export interface DocumentService {
  /** Each document as it is written. */
  feed: () => Observable<Shown>;
  /** The documents outside the archive, kept equal to what the user may see. */
  live: () => Observable<LiveEvent<Shown>>;
  export: (batched: boolean) => AsyncIterable<Shown>;
  /** A page of 40. The `way` is there to compare with the slower ones. */
  list: (after: string | null, way: string | null) => Promise<{ items: Shown[]; next?: string }>;
  create: (title: string, notes: string, readers: string[]) => Promise<Doc>;
  rename: (id: number, title: string) => Promise<void>;
  remove: (id: number) => Promise<void>;
  share: (id: number, reader: string) => Promise<void>;
  unshare: (id: number, reader: string) => Promise<void>;
  /** How many streams hold a source open. */
  openSources: () => number;
}

export function documentService(database: Database): DocumentService {
  const { isUser, fields } = rules;
  const [canRead, canReadOneByOne] = [rules.canRead(database), rules.canReadOneByOne(database)];
  const forOwner = { preAuthorize: allOf(isUser, rules.ownsDocument(database)) };
  // A real service keeps this, so that cursors outlive a restart.
  const secret = randomBytes(32);

  // One feed for all users. It gives a change only to the streams whose rule may grant it.
  const feed = fanOut(database.changes);
  let open = 0;
  const changes = defer(() => {
    open++;
    return feed.pipe(finalize(() => open--));
  });
  async function* allDocuments(): AsyncGenerator<Doc> {
    open++;
    try {
      yield* database.documents();
    } finally {
      open--;
    }
  }

  return {
    feed: () =>
      changes.pipe(
        preAuthorize(isUser),
        postFilter(canRead),
        filter((change) => !change.deleted),
        filterFields(fields),
      ),
    live() {
      const { name } = currentAuthentication();
      return changes.pipe(
        liveView(canRead, {
          key: (doc) => doc.id,
          isDeleted: (change) => change.deleted === true,
          load: async ({ signal }) =>
            database.current(await conditionOf(canRead, { signal, widen: true })),
          recheck: database.regranted.pipe(filter((reader) => reader === name)),
          fields: { ...fields, may: rules.may },
        }),
        preAuthorize(isUser),
      );
    },
    export: (batched) =>
      secure(allDocuments, {
        preAuthorize: isUser,
        postFilter: batched ? canRead : canReadOneByOne,
        filterFields: fields,
      })(),
    list: secure(
      async (cursor: string | null, way: string | null) =>
        readPage(way === 'one-by-one' ? canReadOneByOne : canRead, {
          size: 40,
          after: cursor,
          secret,
          keyOf: (doc: Doc) => doc.id,
          read: ({ condition, after = 0, limit }) =>
            database.page(after, limit, way ? undefined : condition),
        }),
      { preAuthorize: isUser, filterFields: { shape: fields, each: 'items', keep: ['next'] } },
    ),
    create: secure(
      async (title: string, notes: string, readers: string[]) =>
        database.insert({ owner: currentAuthentication().name, title, notes }, readers),
      { preAuthorize: isUser },
    ),
    rename: secure(async (id: number, title: string) => database.rename(id, title), forOwner),
    remove: secure(async (id: number) => database.remove(id), forOwner),
    share: secure(async (id: number, reader: string) => database.grant(id, reader), forOwner),
    unshare: secure(async (id: number, reader: string) => database.revoke(id, reader), forOwner),
    openSources: () => open,
  };
}
