// Members, fields and operands get their types from the element.
import type { ObjectId } from 'bson';
import type { Observable } from 'rxjs';
import { anyOf, bulk, hasRole, PostFilter, secure, secureObject } from 'stream-authz';
import * as ix from 'stream-authz/ix';
import { narrowed, native, readPage, where } from 'stream-authz/query';
import * as rx from 'stream-authz/rxjs';
import { expectTypeOf } from 'vitest';

interface Doc {
  id: number;
  owner: string | null;
  at: Date;
  folder?: { name: string };
  tags: string[];
}
interface Page {
  items: Doc[];
  total: number;
}
declare const pages$: Observable<Page | null>;
declare const lists$: Observable<Doc[]>;
declare const counted$: Observable<[Doc[], number]>;
declare const pages: AsyncGenerator<Page>;
declare const load: () => Promise<Page>;
const isDoc = (doc: Doc) => doc.id > 0;
const isText = (text: string) => text > '';

expectTypeOf(
  pages$.pipe(rx.postFilter((doc) => doc.id > 0, { each: 'items', keep: ['total'] })),
).toEqualTypeOf<Observable<Page | null>>();
expectTypeOf(
  lists$.pipe(
    rx.postFilter(
      bulk((docs: readonly Doc[]) => docs.map(({ id }) => id > 0)),
      { each: true },
    ),
  ),
).toEqualTypeOf<Observable<Doc[]>>();
counted$.pipe(rx.postFilter((doc) => doc.id > 0, { each: 0, keep: [1] }));
expectTypeOf(ix.postFilter(isDoc, { each: 'items', keep: ['total'] })(pages)).toExtend<
  AsyncIterable<Page>
>();
secure(load, { postFilter: { rule: (doc) => doc.id > 0, each: 'items', keep: ['total'] } });
secureObject({ load }, { load: { postFilter: { rule: isDoc, each: 'items', keep: ['total'] } } });
export class Service {
  @PostFilter(isDoc, { each: 'items', keep: ['total'] })
  load(): Promise<Page> {
    return load();
  }
}
// @ts-expect-error: no collection is there
pages$.pipe(rx.postFilter(isDoc, { each: 'total', keep: [] }));
// @ts-expect-error: the members are no strings
pages$.pipe(rx.postFilter(isText, { each: 'items', keep: ['total'] }));
// @ts-expect-error: no such key
secure(load, { postFilter: { rule: isDoc, each: 'itmes', keep: [] } });

const canRead = anyOf(
  hasRole('ADMIN'),
  where<Doc>(({ name }) => ({ owner: name, id: { $lte: 3 }, at: { $gt: new Date() } })),
  where<Doc>({ owner: { $in: [null, 'a'] }, 'folder.name': 'x' }),
  narrowed(isDoc, async () => ({ id: { $in: [1] } })),
  narrowed(isDoc, () => native('true')),
);
lists$.pipe(rx.postFilter(where<Doc>({ id: 1 }), { each: true }));
// @ts-expect-error: no such field
where<Doc>({ ownr: 'a' });
// @ts-expect-error: an id is a number
where<Doc>({ id: '1' });
// @ts-expect-error: strings have no order
where<Doc>({ owner: { $lt: 'a' } });
// @ts-expect-error: a list is no operand
where<Doc>({ tags: 'a' });

const page = await readPage(canRead, {
  size: 1,
  secret: '',
  keyOf: (doc) => doc.id,
  read: async ({ after }) => {
    expectTypeOf(after).toEqualTypeOf<number | undefined>();
    return (await load()).items;
  },
});
expectTypeOf(page.items).toEqualTypeOf<Doc[]>();

const paging = { size: 1, secret: '', read: (): Doc[] => [] };
// @ts-expect-error A read past a key would skip the rows whose owner is null.
await readPage(canRead, { ...paging, keyOf: (doc) => [doc.owner, doc.id] });
await readPage(canRead, { ...paging, keyOf: (doc) => [doc.owner ?? '', doc.id] });

// An element that holds a collection is still the subject, unless `each` says otherwise.
declare const feed: () => AsyncGenerator<Doc>;
secure(feed, { postFilter: { rule: (doc) => doc.id > 0, onError: 'drop' } });
secure(feed, { postFilter: (doc) => doc.id > 0 });
secure(feed, { postFilter: { rule: (tag: string) => tag.length > 0, each: 'tags', keep: [] } });
lists$.pipe(
  rx.postFilter(
    bulk((lists) => lists.map((list) => list.length > 0)),
    { onError: 'drop' },
  ),
);
secure(feed, {
  postFilter: { rule: bulk((docs) => docs.map(({ id }) => id > 0)), onError: 'drop' },
});

// Lists, their members and ids have tests of their own.
interface Shared extends Doc {
  keeper: ObjectId;
  members: { user: string; teams: { name: string }[] }[] | null;
  children: Shared[];
}
declare const keeper: ObjectId;
where<Shared>({ tags: { $contains: 'a', $overlaps: new Set(['b']) }, owner: { $endsWith: '@a' } });
where<Shared>({ members: { $some: { user: 'ann', teams: { $some: { name: { $ne: 'x' } } } } } });
where<Shared>({ keeper, children: { $some: { keeper: { $in: [keeper] } } } }, { missing: 'null' });
narrowed(isDoc, ({ name }) => ({ grants: { $some: { reader: name } } }));
narrowed(isDoc, ({ name }) => ({ id: 1, grants: { $contains: name } }));
// @ts-expect-error: the tags are strings
where<Shared>({ tags: { $contains: 1 } });
// @ts-expect-error: a member has no such field
where<Shared>({ members: { $some: { usr: 'ann' } } });
// @ts-expect-error: a number has no prefix
where<Shared>({ id: { $startsWith: '1' } });
// @ts-expect-error: an ObjectId is not its text
where<Shared>({ keeper: '0123' });
// @ts-expect-error: no such field, and it is not tested as a list
narrowed(isDoc, () => ({ ownr: 'a' }));
// An optional field, and a relation, can be tested for null. An async filter keeps its literals.
where<Doc & { deletedAt?: Date }>({ deletedAt: null, folder: { $ne: null } }, { missing: 'null' });
// @ts-expect-error: a relation is no operand
where<Doc>({ folder: { name: 'x' } });
declare const isPost: (post: { kind: 'draft' | 'final'; owner: string }) => boolean;
narrowed(isPost, ({ name }) => ({ kind: 'final', owner: name }));
narrowed(isPost, async ({ name }) => ({ kind: 'final', owner: name }));

export const mapped = [{ id: 1 }].map(where<{ id: number }>);

// A filter function gives no null. It tests with $isNull, or returns false.
declare const team: string | null;
where<Doc>(() => team !== null && { owner: team, folder: { $isNull: false } });
narrowed(isDoc, async () => (team === null ? false : { owner: team }));
// @ts-expect-error: a claim that is null would match every row with no owner
where<Doc>(() => ({ owner: team }));
// @ts-expect-error: the same with no type for the element
where(() => ({ owner: { $in: [team] } }));
