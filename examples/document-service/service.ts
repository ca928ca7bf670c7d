import { randomBytes } from 'node:crypto';
import { Observable, Subject } from 'rxjs';
import { anyOf, bulkByKey, currentAuthentication, hasRole, secure } from 'stream-authz';
import { narrowed, native, readPage, where } from 'stream-authz/query';
import { postFilter, preAuthorize } from 'stream-authz/rxjs';
import type { Database, Doc } from './database.js';

export const isUser = hasRole('USER');

export interface DocumentService {
  changes: () => Observable<Doc>;
  export: (batched: boolean) => AsyncGenerator<Doc>;
  /** A page of 40. The `way` is there to compare with the slower ones. */
  list: (
    after: string | null,
    way: string | null,
  ) => Promise<{ items: Doc[]; next: string | undefined }>;
  create: (title: string, readers: string[]) => Promise<Doc>;
  /** How many feeds and exports hold a source open. */
  openSources: () => number;
}

export function documentService(database: Database): DocumentService {
  const created = new Subject<Doc>();
  let exporting = 0;

  // A real service keeps this, so that cursors outlive a restart.
  const secret = randomBytes(32);

  const isOwner = where<Doc>(({ name }) => ({ owner: name }));
  const isGranted = bulkByKey(
    (doc: Doc) => doc.id,
    (ids, { authentication }) => database.readable(authentication.name, ids),
  );
  const canRead = anyOf(
    hasRole('ADMIN'),
    isOwner,
    narrowed(isGranted, ({ name }) =>
      native({ text: 'id in (select document from grants where reader = $1)', values: [name] }),
    ),
  );

  // The same policy with a query per document, for comparison.
  const canReadOneByOne = anyOf<Doc>(hasRole('ADMIN'), isOwner, async (doc, { authentication }) => {
    const ids = await database.readable(authentication.name, [doc.id]);
    return ids.length > 0;
  });

  async function* allDocuments(): AsyncGenerator<Doc> {
    exporting++;
    try {
      yield* database.documents();
    } finally {
      exporting--;
    }
  }
  const inBatches = secure(allDocuments, { preAuthorize: isUser, postFilter: canRead });
  const oneByOne = secure(allDocuments, { preAuthorize: isUser, postFilter: canReadOneByOne });

  let following = 0;
  const counted = new Observable<Doc>((subscriber) => {
    following++;
    subscriber.add(() => following--);
    return created.subscribe(subscriber);
  });

  return {
    changes: () => counted.pipe(preAuthorize(isUser), postFilter(canRead)),
    export: (batched) => (batched ? inBatches() : oneByOne()),
    list: (cursor, way) =>
      readPage(way === 'one-by-one' ? canReadOneByOne : canRead, {
        size: 40,
        after: cursor,
        secret,
        keyOf: (doc: Doc) => doc.id,
        read: ({ condition, after = 0, limit }) =>
          database.page(after, limit, way ? undefined : condition),
      }),
    create: secure(
      async (title: string, readers: string[]) => {
        const doc = await database.insert(currentAuthentication().name, title, readers);
        created.next(doc);
        return doc;
      },
      { preAuthorize: isUser },
    ),
    openSources: () => following + exporting,
  };
}
