// What a decorator needs of its method, and the types of flags. This folder is compiled with `declaration`.
import type { Observable } from 'rxjs';
import {
  allOf,
  bulk,
  cached,
  composeDecorators,
  explain,
  FilterFields,
  fromTarget,
  hasRole,
  named,
  permissionFlags,
  PostAuthorize,
  PostFilter,
  PreAuthorize,
  secure,
  whole,
  shadow,
  WhileAuthorized,
  type BuiltRule,
  type FieldShape,
  type LiveEvent,
  type Rule,
  type SecurityDecorator,
} from 'stream-authz';
import * as rx from 'stream-authz/rxjs';
import { expectTypeOf } from 'vitest';

export interface Doc {
  id: number;
  owner: string;
  locked: boolean;
}
const isOwner = (doc: Doc) => doc.owner === 'ann';
const canRead = bulk((docs: readonly Doc[]) => docs.map(isOwner));
const isUnlocked = ([doc]: [Doc]) => !doc.locked;
const isSmall = ([id]: readonly [number, ...unknown[]]) => id < 9;
declare const never: () => never;

export const Shown = () =>
  FilterFields({ id: true, owner: canRead, may: permissionFlags({ edit: isOwner }) });
export const Kept = () => PostFilter(canRead, { each: 'items', keep: ['total'] });
export const Unlocked = () => PreAuthorize(isUnlocked);
export const asPlain: SecurityDecorator<Promise<Doc[]>>[] = [
  PreAuthorize(isUnlocked),
  PostFilter(canRead),
  Shown(),
];
export const composed = composeDecorators(Unlocked(), Shown());

@PreAuthorize(hasRole('USER'))
export class Documents {
  readonly canRead = allOf(hasRole('USER'), canRead);
  readonly mayOpen: Rule<[number]> = ([id]) => id > 0;

  // @ts-expect-error: the argument is an id, and its `locked` would be undefined
  @PreAuthorize(isUnlocked)
  async remove(_id: number) {}

  // @ts-expect-error: the same
  @WhileAuthorized(isUnlocked)
  async *watch(_id: number) {}

  // @ts-expect-error: there is no argument
  @PreAuthorize(isUnlocked)
  async clear() {}

  // @ts-expect-error: the second argument is no string
  @PreAuthorize(([, name]: [number, string]) => name === '')
  async move(_id: number, _to: number) {}

  @Unlocked()
  @PreAuthorize(([doc, note]: [Pick<Doc, 'id'>, string?]) => doc.id > 0 && !note)
  @PreAuthorize((args) => args.length > 0)
  async save<T extends Doc>(doc: T, _note?: string, ..._more: boolean[]) {
    return doc;
  }

  @PreAuthorize(isSmall)
  @PreAuthorize(([id]: number[]) => id !== 0)
  @PreAuthorize(([id, , extra]: [number, string, boolean?]) => id > 0 && !extra)
  @PreAuthorize(fromTarget((service: Documents) => service.mayOpen))
  async rename(_id: number, _title: string) {}

  @PostFilter(canRead)
  @Shown()
  async list(): Promise<Partial<Doc>[]> {
    return [];
  }

  @PostAuthorize(isOwner)
  @FilterFields({ id: true })
  async one(): Promise<Partial<Doc>> {
    return {};
  }

  @PostFilter(fromTarget((service: Documents) => service.canRead))
  async all() {
    return [] as Doc[];
  }

  // @ts-expect-error: the rule would find no owner
  @PostFilter(canRead)
  async ids(): Promise<{ id: number }[]> {
    return [];
  }

  // @ts-expect-error: the rule is about documents
  @PostFilter(fromTarget((service: Documents) => service.canRead))
  async names(): Promise<string[]> {
    return [];
  }
}

export abstract class Crud<T extends Doc, Id extends number> {
  abstract readonly lastId: Id;

  @PostFilter(isOwner)
  @PreAuthorize(isSmall)
  async list(_id: Id): Promise<T[]> {
    return [];
  }

  @PostAuthorize(isOwner)
  @PreAuthorize(isUnlocked)
  @PreAuthorize(([doc]: [T]) => doc.id > 0)
  async save(doc: T): Promise<T> {
    return doc;
  }

  @PostFilter(isOwner, { each: 0, keep: [1] })
  @PreAuthorize(([docs, id]: [Doc[], number]) => docs.length > id)
  async page(docs: T[], _id: T['id']): Promise<[T[], number]> {
    return [docs, 0];
  }

  // @ts-expect-error: the result may be null
  @PostAuthorize(isOwner)
  async find(): Promise<Doc | null> {
    return null;
  }

  // @ts-expect-error: the argument has no `locked`
  @PreAuthorize(isUnlocked)
  async update(_patch: { id: number }) {}
}

// Prisma's type for a JSON column.
type JsonValue = string | number | boolean | null | { [Key in string]?: JsonValue } | JsonArray;
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- as Prisma writes it
interface JsonArray extends Array<JsonValue> {}
type Plain = string | number | null | Plain[] | { [key: string]: Plain };
type Row = Doc & { data: JsonValue; more: Plain };
declare const rows$: Observable<Row>;
expectTypeOf(
  rows$.pipe(rx.filterFields({ id: true, data: whole(isOwner), more: whole() })),
).toEqualTypeOf<Observable<{ id: number; data?: JsonValue; more: Plain }>>();
secure(async (): Promise<Row[]> => [], { filterFields: { data: whole(), more: whole(isOwner) } });

declare const docs$: Observable<Doc>;
const may = permissionFlags({ edit: isOwner, read: canRead, remove: hasRole('ADMIN') });
type WithFlags = { id: number; may: Record<'edit' | 'read' | 'remove', boolean> };
expectTypeOf(docs$.pipe(rx.filterFields({ id: true, may }))).toEqualTypeOf<Observable<WithFlags>>();
expectTypeOf(
  secure(async (): Promise<Doc[]> => never(), { filterFields: { id: true, may } })(),
).toEqualTypeOf<Promise<WithFlags[]>>();
expectTypeOf(
  docs$.pipe(
    rx.liveView(canRead, { key: (doc) => doc.id, fields: { id: true, may }, reset: true }),
  ),
).toEqualTypeOf<Observable<LiveEvent<WithFlags, number> | { readonly type: 'reset' }>>();
docs$.pipe(rx.filterFields({ id: true, may: permissionFlags({ edit: (doc: Doc) => doc.locked }) }));
export const shape = { id: true, may } satisfies FieldShape<Doc & { may: unknown }>;
const ofText = permissionFlags({ edit: (text: string) => text === '' });
// @ts-expect-error: the flag's rule is about strings
docs$.pipe(rx.filterFields({ id: true, may: ofText }));

named('remembered', cached(canRead, { key: (doc) => doc.id, ttlMs: 1, max: 1 })).invalidate();
expectTypeOf(named('is the owner', isOwner)).toEqualTypeOf<BuiltRule<Doc>>();
docs$.pipe(
  rx.postFilter(shadow(canRead, named('admin', hasRole('ADMIN')), ({ subject }) => subject.id)),
);
// @ts-expect-error: the subject is no document
void explain(canRead, 7);
