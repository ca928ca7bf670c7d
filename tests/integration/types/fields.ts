// Compiled, never run: tests/integration/package/types.test.ts fails on any type error here.
import { from as ixFrom, type AsyncIterableX } from 'ix/asynciterable';
import { of, type Observable } from 'rxjs';
import {
  allOf,
  bulk,
  embedded,
  FilterFields,
  hasRole,
  permissionFlags,
  related,
  secure,
  secureObject,
  whole,
  type FieldShape,
  type LiveEvent,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { expectTypeOf } from 'vitest';

interface Employee {
  id: number;
  name: string;
  nickname?: string;
  salary: number;
  manager: string;
  address: { city: string; street: string } | null;
  phones: { kind: string; number: string }[];
}
interface Seen {
  id: number;
  salary?: number;
}
declare const employee: Employee;
declare const employees$: Observable<Employee>;
declare const employees: AsyncGenerator<Employee>;
const isManagerOf = (each: Employee) => each.manager === 'ann';
const isLong = (text: string) => text.length > 9;

// Guarded fields are optional, at any depth, and inline rules know the whole element.
expectTypeOf(
  employees$.pipe(
    rx.filterFields({
      id: true,
      nickname: true,
      name: bulk((all) => all.map((each) => each.id > 0)),
      salary: (each, { authentication }) => each.manager === authentication.name,
      manager: expression("hasRole('HR')"),
      address: { city: true, street: hasRole('HR') },
      phones: embedded({ number: (each) => each.id > 0 }),
    }),
  ),
).toEqualTypeOf<
  Observable<{
    id: number;
    nickname?: string;
    name?: string;
    salary?: number;
    manager?: string;
    address: { city: string; street?: string } | null;
    phones: { number?: string }[];
  }>
>();
expectTypeOf(
  ixFrom(employees).pipe(ix.filterFields({ id: true, salary: (each) => each.id > 0 })),
).toEqualTypeOf<AsyncIterableX<Seen>>();
expectTypeOf(
  employees$.pipe(rx.filterFields({ salary: isManagerOf }, { mask: () => '***' as const })),
).toEqualTypeOf<Observable<{ salary?: number | '***' }>>();

// @ts-expect-error a misspelt field
employees$.pipe(rx.filterFields({ id: true, salry: isManagerOf }));
// @ts-expect-error a misspelt nested field
employees$.pipe(rx.filterFields({ address: { city: true, stret: true } }));
// @ts-expect-error false is no part of a shape
employees$.pipe(rx.filterFields({ id: false }));
// @ts-expect-error a rule judges the element, not the field
employees$.pipe(rx.filterFields({ name: isLong }));

// Outside `pipe`, the shape is checked when it meets its source.
const outside = ix.filterFields({ id: true, salary: isManagerOf });
expectTypeOf(outside(employees)).toEqualTypeOf<AsyncIterableX<Seen>>();
const shaped = rx.filterFields({ id: true, salary: isManagerOf });
expectTypeOf(employees$.pipe(shaped)).toEqualTypeOf<Observable<Seen>>();
// @ts-expect-error a misspelt field
ix.filterFields({ id: true, salry: true })(employees);
// @ts-expect-error the rule is about another type
ix.filterFields({ id: isLong })(employees);

const shape = { id: true, salary: isManagerOf } satisfies FieldShape<Employee>;
export const declared: Observable<Seen> = employees$.pipe(rx.filterFields(shape));
expectTypeOf(of([employee]).pipe(rx.filterFields(shape, { each: true }))).toEqualTypeOf<
  Observable<Seen[]>
>();
expectTypeOf(
  of({ items: [employee], total: 1 }).pipe(
    rx.filterFields(
      { id: true, salary: (each) => each.id > 0 },
      { each: 'items', keep: ['total'] },
    ),
  ),
).toEqualTypeOf<Observable<{ items: Seen[]; total: number }>>();
employees$.pipe(rx.filterFields<Employee>({ id: true })).subscribe((each) => each.id);

// A secured function's type follows its shape.
expectTypeOf(
  secure(async (_id: number) => employee, {
    preAuthorize: ([id]) => id > 0,
    filterFields: { id: true, salary: (each, { args }) => each.id === args[0] },
  })(1),
).toEqualTypeOf<Promise<Seen>>();
expectTypeOf(secure(async () => [employee], { filterFields: shape })()).toEqualTypeOf<
  Promise<Seen[]>
>();
expectTypeOf(
  rx.secure(() => of({ items: [employee] }), {
    filterFields: { shape, each: 'items', keep: [] },
  })(),
).toEqualTypeOf<Observable<{ items: Seen[] }>>();
declare function everyone(): AsyncGenerator<Employee, void, unknown>;
expectTypeOf(
  secure(everyone, {
    filterFields: {
      shape: { id: true, salary: (each) => each.id > 0 },
      mask: () => 0,
    },
  })(),
).toEqualTypeOf<AsyncGenerator<Seen, void, unknown>>();
// Rules of no known type, as from a file, leave it as it is.
expectTypeOf(secure(everyone, JSON.parse('{}'))).toEqualTypeOf(everyone);
// @ts-expect-error a misspelt field
secure(async () => employee, { filterFields: { id: true, salry: true } });

export class Staff {
  @FilterFields({ id: true, salary: isManagerOf })
  async all() {
    return [employee];
  }

  @rx.FilterFields({ id: true }, { each: 'items', keep: [] })
  pages() {
    return of({ items: [employee] });
  }

  // @ts-expect-error a misspelt field
  @FilterFields({ id: true, salry: isManagerOf })
  async one() {
    return employee;
  }
}
secureObject(new Staff(), {
  one: { filterFields: { id: true, salary: (each) => each.id > 0 } },
  'page*': { filterFields: { shape, each: 'items', keep: [] } },
});
// @ts-expect-error a misspelt field
secureObject(new Staff(), { all: { filterFields: { id: true, salry: true } } });

// A live view's events carry the entity and the key.
expectTypeOf(
  employees$.pipe(
    rx.liveView((each) => each.id > 0, {
      key: (each) => each.id,
      load: async ({ authentication }) => (authentication.name ? [employee] : []),
      equals: (sent, loaded) => sent.salary === loaded.salary,
    }),
  ),
).toEqualTypeOf<Observable<LiveEvent<Employee, number>>>();
expectTypeOf(
  ixFrom(employees).pipe(
    ix.liveView(hasRole('STAFF'), {
      key: ({ name }) => name,
      load: () => employees$,
      fields: { id: true, salary: (each) => each.id > 0 },
    }),
  ),
).toEqualTypeOf<AsyncIterableX<LiveEvent<Seen, string>>>();
declare const changes$: Observable<Employee | { id: number; deleted: true }>;
expectTypeOf(
  changes$.pipe(
    rx.liveView(isManagerOf, { key: ({ id }) => id, isDeleted: (change) => 'deleted' in change }),
  ),
).toEqualTypeOf<Observable<LiveEvent<Employee, number>>>();
expectTypeOf(ix.liveView(isManagerOf, { key: ({ id }) => id })(employees)).toEqualTypeOf<
  AsyncIterableX<LiveEvent<Employee, number>>
>();
// @ts-expect-error the rule would be asked about a deletion
changes$.pipe(rx.liveView(isManagerOf, { key: ({ id }) => id }));
// @ts-expect-error an object is no key
employees$.pipe(rx.liveView(isManagerOf, { key: (each) => each }));
// @ts-expect-error a misspelt field
employees$.pipe(rx.liveView(isManagerOf, { key: ({ id }) => id, fields: { id: true, nme: true } }));

// With a rule about the user alone, the type comes from the pipe or from `key`.
declare const anyRows: () => ReturnType<typeof JSON.parse>[];
const deep = {
  id: true,
  salary: isManagerOf,
  address: { city: true },
} satisfies FieldShape<Employee>;
employees$.pipe(rx.liveView(hasRole('A'), { key: (each) => each.id, load: anyRows }));
employees$.pipe(rx.liveView(hasRole('A'), { key: (each) => each.id, fields: deep }));
expectTypeOf(
  ix.liveView(hasRole('A'), { key: (each: Employee) => each.id })(employees),
).toEqualTypeOf<AsyncIterableX<LiveEvent<Employee, number>>>();

// Another library's collection comes out as an array.
expectTypeOf(
  of({ staff: [employee].values(), byId: new Map([[1, employee]]) }).pipe(
    rx.filterFields({ staff: { id: true }, byId: { id: true } }),
  ),
).toEqualTypeOf<Observable<{ staff: { id: number }[]; byId: Map<number, { id: number }> }>>();

// A field that holds an object says how it is shown.
interface Reply {
  author: string;
  text: string;
  meta: { edits: number };
}
interface Thread {
  title: string;
  at: Date;
  price: { toFixed(digits?: number): string; digits: number[] };
  bytes: Buffer;
  tags: string[][];
  extra: unknown;
  settings: Record<string, unknown> | null;
  pinned: Reply;
  replies: Reply[];
  parent?: Thread;
}
declare const threads$: Observable<Thread>;
declare const thread: Thread;
const isAuthor = (reply: Reply) => reply.author === 'ann';
const isTitled = (each: Thread) => each.title !== '';

expectTypeOf(
  threads$.pipe(
    rx.filterFields({
      at: true,
      bytes: true,
      tags: true,
      extra: true,
      settings: whole((each) => each.title !== ''),
      pinned: related({ text: true }, { only: (reply) => reply.author !== '' }),
      replies: related(
        {
          text: (reply) => reply.author !== '',
          meta: embedded({ edits: (reply) => reply.author !== '' }),
          may: permissionFlags({ edit: isAuthor }),
        },
        { only: isAuthor },
      ),
      parent: { title: allOf(hasRole('A'), hasRole('B')), settings: whole() },
    }),
  ),
).toEqualTypeOf<
  Observable<{
    at: Date;
    bytes: Buffer;
    tags: string[][];
    extra: unknown;
    settings?: Record<string, unknown> | null;
    pinned: { text: string } | null;
    replies: { text?: string; meta: { edits?: number }; may: { edit: boolean } }[];
    parent?: { title?: string; settings: Record<string, unknown> | null };
  }>
>();
threads$.pipe(rx.filterFields({ price: true, settings: whole(hasRole('A')) }));
threads$.pipe(rx.filterFields({ extra: whole(isTitled) }));
threads$.pipe(rx.filterFields({ extra: related({ any: true }) }));

export const replies = related({ text: isAuthor }, { only: isAuthor });
export const threadShape = { title: true, replies } satisfies FieldShape<Thread>;
interface SeenThread {
  title: string;
  replies: { text?: string }[];
}
expectTypeOf(threads$.pipe(rx.filterFields(threadShape))).toEqualTypeOf<Observable<SeenThread>>();
expectTypeOf(rx.filterFields({ title: true, replies })(threads$)).toEqualTypeOf<
  Observable<SeenThread>
>();
expectTypeOf(
  secure(async () => thread, {
    filterFields: { title: true, replies: related({ text: isAuthor }) },
  })(),
).toEqualTypeOf<Promise<SeenThread>>();
expectTypeOf(
  threads$.pipe(
    rx.liveView(isTitled, {
      key: ({ title }) => title,
      fields: { title: true, replies: related({ text: (reply) => reply.author !== '' }) },
    }),
  ),
).toEqualTypeOf<Observable<LiveEvent<SeenThread, string>>>();

// @ts-expect-error true shows only a plain value
threads$.pipe(rx.filterFields({ pinned: true }));
// @ts-expect-error so does a rule
threads$.pipe(rx.filterFields({ replies: hasRole('A') }));
// @ts-expect-error the same outside `pipe`
rx.filterFields({ settings: true })(threads$);
// @ts-expect-error the same for a function
secure(async () => thread, { filterFields: { pinned: true } });
// @ts-expect-error it does not say what the rule judges
threads$.pipe(rx.filterFields({ parent: { title: isTitled } }));
// @ts-expect-error under related, a rule judges the record
threads$.pipe(rx.filterFields({ replies: related({ text: isTitled }) }));
// @ts-expect-error so does only
rx.filterFields({ replies: related({ text: true }, { only: isTitled }) })(threads$);
// @ts-expect-error under embedded, a rule judges the element
threads$.pipe(rx.filterFields({ pinned: embedded({ text: isAuthor }) }));
// @ts-expect-error so does that of whole
threads$.pipe(rx.filterFields({ pinned: whole(isAuthor) }));
// @ts-expect-error a misspelt field
threads$.pipe(rx.filterFields({ replies: related({ text: true, txt: true }) }));

export class Threads {
  @FilterFields({ replies, pinned: embedded({ text: isTitled }), settings: whole(isTitled) })
  async one() {
    return thread;
  }

  // @ts-expect-error true shows only a plain value
  @FilterFields({ replies: related({ meta: true }) })
  async other() {
    return thread;
  }
}
secureObject(new Threads(), {
  one: { filterFields: threadShape },
  'o*': { filterFields: { replies } },
});
