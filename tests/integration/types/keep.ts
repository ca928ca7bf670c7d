// Compiled, never run: tests/integration/package/types.test.ts fails on any type error here.
import { from as ixFrom, type AsyncIterableX } from 'ix/asynciterable';
import { of, type Observable } from 'rxjs';
import {
  can,
  FilterFields,
  hasRole,
  PostAuthorize,
  PostFilter,
  PreFilter,
  secure,
  secureObject,
} from 'stream-authz';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { expectTypeOf } from 'vitest';

interface Post {
  id: number;
  draft: boolean;
}
interface Page {
  items: Post[];
  total: number;
  cursor?: string;
  raw: unknown[];
}
interface Author {
  name: string;
  email: string;
  posts?: Post[] | null;
}
interface Kept {
  items: Post[];
  total: number;
}
declare const page: Page;
declare const pages: AsyncGenerator<Page>;
declare const authors: Author[];
declare const counted: [Post[], string, number];
const isPublic = (post: Post) => !post.draft;
const total = { each: 'items', keep: ['total'] } as const;

// The operators' results follow `keep`, inside `pipe` and outside it.
expectTypeOf(
  of(page).pipe(rx.postFilter((post) => !post.draft, { each: 'items', keep: ['total', 'cursor'] })),
).toEqualTypeOf<Observable<{ items: Post[]; total: number; cursor?: string }>>();
expectTypeOf(
  ixFrom(pages).pipe(ix.postFilter((post) => !post.draft, { each: 'items', keep: [] })),
).toEqualTypeOf<AsyncIterableX<{ items: Post[] }>>();
expectTypeOf(ix.postFilter(isPublic, total)(pages)).toEqualTypeOf<AsyncIterableX<Kept>>();
expectTypeOf(rx.postFilter(hasRole('A'), total)(of(page))).toEqualTypeOf<Observable<Kept>>();
expectTypeOf(of(page, null).pipe(rx.postFilter(isPublic, total))).toEqualTypeOf<
  Observable<Kept | null>
>();
expectTypeOf(
  of(page).pipe(rx.filterFields({ id: (post) => !post.draft }, { each: 'items', keep: ['total'] })),
).toEqualTypeOf<Observable<{ items: { id?: number }[]; total: number }>>();
expectTypeOf(ix.filterFields({ id: true }, { each: 'items', keep: [] })(pages)).toEqualTypeOf<
  AsyncIterableX<{ items: { id: number }[] }>
>();
expectTypeOf(of(counted).pipe(rx.postFilter(isPublic, { each: 0, keep: [2] }))).toEqualTypeOf<
  Observable<[Post[], undefined, number]>
>();
expectTypeOf(of(counted).pipe(rx.postFilter(isPublic, { each: 0, keep: [] }))).toEqualTypeOf<
  Observable<[Post[]]>
>();

// @ts-expect-error a misspelt key
of(page).pipe(rx.postFilter(isPublic, { each: 'items', keep: ['totl'] }));
// @ts-expect-error a misspelt key
ixFrom(pages).pipe(ix.postFilter(hasRole('A'), { each: 'items', keep: ['total', 'totl'] }));
// @ts-expect-error a misspelt key
ix.postFilter(isPublic, { each: 'items', keep: ['totl'] })(pages);
// @ts-expect-error a misspelt key
of(page).pipe(rx.filterFields({ id: true }, { each: 'items', keep: ['totl'] }));
// @ts-expect-error a misspelt key
ix.filterFields({ id: true }, { each: 'items', keep: ['totl'] })(pages);
// @ts-expect-error a misspelt collection
of(page).pipe(rx.postFilter(hasRole('A'), { each: 'itms', keep: [] }));
// @ts-expect-error a misspelt collection
of(page).pipe(rx.postFilter(isPublic, { each: 'itms', keep: [] }));
// @ts-expect-error a key needs keep
of(page).pipe(rx.postFilter(isPublic, { each: 'items' }));
// @ts-expect-error a key needs keep
of(page).pipe(rx.filterFields({ id: true }, { each: 'items' }));
// @ts-expect-error a key needs keep
secure(async () => page, { postFilter: { rule: isPublic, each: 'items' } });
// @ts-expect-error the tuple is shorter
of(counted).pipe(rx.postFilter(isPublic, { each: 0, keep: [3] }));
// @ts-expect-error keep needs each
of(page).pipe(rx.postFilter(hasRole('A'), { keep: ['total'] }));
// @ts-expect-error keep needs a key
of([page]).pipe(rx.postFilter(hasRole('A'), { each: true, keep: [] }));
// @ts-expect-error the rule is about another type
of(page).pipe(rx.postFilter((text: string) => text === '', total));

// A list of parents, whose collection may be missing.
expectTypeOf(
  of(authors).pipe(rx.postFilter((post) => !post.draft, { each: 'posts', keep: ['name'] })),
).toEqualTypeOf<Observable<{ name: string; posts?: Post[] | null }[]>>();
expectTypeOf(
  rx.postFilter(isPublic, { each: 'posts', keep: ['name', 'email'] })(of(authors)),
).toEqualTypeOf<Observable<Author[]>>();
expectTypeOf(
  of(authors).pipe(rx.filterFields({ id: true }, { each: 'posts', keep: ['name', 'email'] })),
).toEqualTypeOf<Observable<{ name: string; email: string; posts?: { id: number }[] | null }[]>>();

// So does the result of `secure`.
expectTypeOf(
  secure(async (_id: number) => page, {
    preAuthorize: ([id]) => id > 0,
    postFilter: { rule: (post) => !post.draft, each: 'items', keep: ['total'] },
  })(1),
).toEqualTypeOf<Promise<Kept>>();
expectTypeOf(
  rx.secure(() => of(page), { postFilter: { rule: isPublic, each: 'items', keep: [] } })(),
).toEqualTypeOf<Observable<{ items: Post[] }>>();
expectTypeOf(
  secure(async () => page, { filterFields: { shape: { id: true }, each: 'items', keep: [] } })(),
).toEqualTypeOf<Promise<{ items: { id: number }[] }>>();
expectTypeOf(
  secure(async () => page, {
    postFilter: { rule: isPublic, ...total },
    filterFields: { shape: { id: (post) => post.id > 0 }, each: 'items', keep: ['total'] },
  })(),
).toEqualTypeOf<Promise<{ items: { id?: number }[]; total: number }>>();
expectTypeOf(
  secure(async () => authors, { postFilter: { rule: isPublic, each: 'posts', keep: ['name'] } })(),
).toEqualTypeOf<Promise<{ name: string; posts?: Post[] | null }[]>>();
secure(async (given: Page) => given.total, { preFilter: { rule: isPublic, ...total } });
// @ts-expect-error a misspelt key
secure(async () => page, { postFilter: { rule: isPublic, each: 'items', keep: ['totl'] } });
// @ts-expect-error a misspelt key
secure(async () => page, { filterFields: { shape: { id: true }, each: 'items', keep: ['totl'] } });
// @ts-expect-error a misspelt key
secure(async (_: Page) => 1, { preFilter: { rule: isPublic, each: 'items', keep: ['totl'] } });

// Without `each`, inline rules are typed, though the rows hold collections of their own.
expectTypeOf(
  secure(async () => [page], { postFilter: { rule: (each) => each.total > 0, onError: 'drop' } })(),
).toEqualTypeOf<Promise<Page[]>>();
expectTypeOf(
  secure(async () => [page], {
    filterFields: { shape: { total: (each) => each.total > 0 }, onError: 'drop' },
  })(),
).toEqualTypeOf<Promise<{ total?: number }[]>>();

export const generic = <T>(load: () => Promise<T[]>, rule: (row: T) => boolean): typeof load =>
  secure(load, { postFilter: rule });

export class Posts {
  @PostFilter(isPublic, { each: 'items', keep: ['total', 'cursor'] })
  @FilterFields({ id: true }, total)
  @PreFilter(isPublic, total)
  async save(given: Page) {
    return given;
  }

  @PostFilter(isPublic, { each: 'posts', keep: ['name'] })
  async authors() {
    return authors;
  }

  // @ts-expect-error a misspelt key
  @PostFilter(isPublic, { each: 'items', keep: ['totl'] })
  // @ts-expect-error a misspelt key
  @FilterFields({ id: true }, { each: 'items', keep: ['totl'] })
  // @ts-expect-error a misspelt field
  @FilterFields({ idd: true }, total)
  // @ts-expect-error a misspelt key
  @PreFilter(isPublic, { each: 'items', keep: ['totl'] })
  async misspelt(given: Page) {
    return given;
  }
}
secureObject(new Posts(), {
  save: { postFilter: { rule: (post) => !post.draft, each: 'items', keep: ['total'] } },
  authors: { filterFields: { shape: { id: true }, each: 'posts', keep: ['name'] } },
  'mis*': { postFilter: { rule: isPublic, ...total } },
});
secureObject(new Posts(), {
  // @ts-expect-error a misspelt key
  save: { postFilter: { rule: isPublic, each: 'items', keep: ['totl'] } },
});

// Generic code.
export const overPages = <T>(
  source: Observable<{ items: T[]; total: number }>,
  rule: (row: T) => boolean,
): typeof source => source.pipe(rx.postFilter(rule, total));
export const overLists = <T>(source: Observable<T[]>, rule: (row: T) => boolean): typeof source =>
  source.pipe(rx.postFilter(rule, { each: true }));
// @ts-expect-error a misspelt collection
rx.postFilter(isPublic, { each: 'itms', keep: [] })(of(page));

// A collection is judged by its members, or whole.
declare const posts: Post[];
const isShort = (list: Post[]) => list.length < 9;
expectTypeOf(of(posts).pipe(rx.postAuthorize((post) => !post.draft, { each: true }))).toEqualTypeOf<
  Observable<Post[]>
>();
expectTypeOf(rx.postAuthorize(isPublic, { each: true })(of(posts))).toEqualTypeOf<
  Observable<Post[]>
>();
expectTypeOf(
  of(page).pipe(rx.postAuthorize((post) => !post.draft, { ...total, onDenied: () => null })),
).toEqualTypeOf<Observable<Kept | null>>();
expectTypeOf(ix.postAuthorize(isPublic, total)(pages)).toEqualTypeOf<AsyncIterableX<Kept>>();
of(posts).pipe(
  rx.postAuthorize((list) => list.length < 9, { each: false }),
  rx.postFilter((list) => list.length < 9, { each: false }),
);
void can(isShort, posts, { each: false });
secure(async () => posts, { postAuthorize: { rule: (post: Post) => !post.draft, each: true } });
secure(async () => posts, { postAuthorize: { rule: isShort, each: false } });
secure(async () => [posts], { postFilter: { rule: isShort, each: false } });
expectTypeOf(
  secure(async () => page, { postAuthorize: { rule: isPublic, ...total } })(),
).toEqualTypeOf<Promise<Kept>>();
// @ts-expect-error the rule is about a member
of(posts).pipe(rx.postAuthorize(isPublic));
// @ts-expect-error the rule is about a member
secure(async () => posts, { postAuthorize: isPublic });

export class Lists {
  @PostAuthorize(isPublic, { each: true })
  @PostAuthorize(isShort, { each: false })
  async all() {
    return posts;
  }

  @PostAuthorize(isPublic, total)
  async page() {
    return page;
  }

  // @ts-expect-error a key needs keep
  @PostFilter(isPublic, { each: 'items' })
  async unkept() {
    return page;
  }
}
