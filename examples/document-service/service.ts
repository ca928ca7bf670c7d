import { Observable, Subject } from 'rxjs';
import { anyOf, bulkByKey, currentAuthentication, hasRole, secure, type Rule } from 'stream-authz';
import { postFilter, preAuthorize } from 'stream-authz/rxjs';
import type { Database, Doc } from './database.js';

export const isUser = hasRole('USER');

export interface DocumentService {
  changes: () => Observable<Doc>;
  export: (batched: boolean) => AsyncGenerator<Doc>;
  create: (title: string, readers: string[]) => Promise<Doc>;
  /** How many feeds and exports hold a source open. */
  openSources: () => number;
}

export function documentService(database: Database): DocumentService {
  const created = new Subject<Doc>();
  let exporting = 0;

  const isOwner: Rule<Doc> = (doc, { authentication }) => doc.owner === authentication.name;
  const isGranted = bulkByKey(
    (doc: Doc) => doc.id,
    (ids, { authentication }) => database.readable(authentication.name, ids),
  );
  const canRead = anyOf(hasRole('ADMIN'), isOwner, isGranted);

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
