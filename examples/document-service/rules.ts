import {
  anyOf,
  bulkByKey,
  hasRole,
  named,
  permissionFlags,
  type FieldShape,
  type Rule,
} from 'stream-authz';
import { narrowed, where } from 'stream-authz/query';
import type { Database, Doc } from './database.js';

export const isUser = hasRole('USER');

const isOwner = named(
  'is the owner',
  where<Doc>(({ name }) => ({ owner: name })),
);

export const fields = {
  id: true,
  owner: true,
  title: true,
  notes: isOwner,
} satisfies FieldShape<Doc>;

/** The page shows its buttons by these. */
export const may = permissionFlags({ edit: isOwner, share: isOwner });

/** The one rule of the feed, the export, the pages and the live list. */
export function canRead(database: Database): Rule<Doc> {
  const isGranted = bulkByKey(
    (doc: Doc) => doc.id,
    (ids, { authentication }) => database.readable(authentication.name, ids),
  );
  return anyOf(
    hasRole('ADMIN'),
    isOwner,
    narrowed(named('was shared with the user', isGranted), ({ name }) => ({
      readers: { $contains: name },
    })),
  );
}

/** The same policy with a query per document, for comparison. */
export function canReadOneByOne(database: Database): Rule<Doc> {
  return anyOf<Doc>(hasRole('ADMIN'), isOwner, async (doc, { authentication }) => {
    const ids = await database.readable(authentication.name, [doc.id]);
    return ids.length > 0;
  });
}

/** For a function whose first argument is a document's id. */
export function ownsDocument(database: Database): Rule<[number, ...unknown[]]> {
  return async ([id], { authentication }) => (await database.ownerOf(id)) === authentication.name;
}
