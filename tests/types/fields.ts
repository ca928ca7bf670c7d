// Compiled, never run: tests/package/types.test.ts fails on any type error here.
import { from as ixFrom, type AsyncIterableX } from 'ix/asynciterable';
import { of, type Observable } from 'rxjs';
import {
  bulk,
  FilterFields,
  hasRole,
  secure,
  secureObject,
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
      phones: { number: (each) => each.id > 0 },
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
    rx.filterFields({ id: true, salary: (each) => each.id > 0 }, { each: 'items' }),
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
  rx.secure(() => of({ items: [employee] }), { filterFields: { shape, each: 'items' } })(),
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

  @rx.FilterFields({ id: true }, { each: 'items' })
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
  'page*': { filterFields: { shape, each: 'items' } },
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
