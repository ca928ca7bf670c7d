// Compiled, never run: tests/integration/package/types.test.ts fails on any type error here.
import { from as ixFrom, type AsyncIterableX } from 'ix/asynciterable';
import { map as ixMap, withAbort } from 'ix/asynciterable/operators';
import { map, of, type Observable } from 'rxjs';
import {
  allOf,
  anyOf,
  authorize,
  bulk,
  bulkByKey,
  cached,
  can,
  currentAuthentication,
  hasRole,
  not,
  secure,
  secureObject,
  sharedBulk,
  type Decision,
} from 'stream-authz';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { expectTypeOf } from 'vitest';

declare module 'stream-authz' {
  interface Register {
    principal: { tenant: string };
  }
}

interface Doc {
  id: number;
  owner: string;
}
declare const doc: Doc;
declare const docs$: Observable<Doc>;
declare const docs: AsyncGenerator<Doc>;
const isDoc = (value: Doc) => value.id > 0;
const hasId = (value: { id: number }) => value.id > 0;
const hasIds = bulk((values: readonly { id: number }[]) => values.map(hasId));

expectTypeOf(currentAuthentication().principal).toEqualTypeOf<{ tenant: string } | undefined>();

// An inline rule's element type comes from the pipe, at any depth.
expectTypeOf(
  docs$.pipe(
    rx.withAuthentication(),
    rx.preAuthorize(hasRole('USER')),
    rx.postFilter((value, { authentication }) => value.owner === authentication.name),
    rx.postFilter(bulk((values) => values.map((value) => value.id > 0))),
    rx.postFilter(sharedBulk((requests) => requests.map(({ subject }) => subject.id > 0))),
    rx.postFilter(
      bulkByKey(
        (value) => value.id,
        (ids) => ids.filter((id) => id.toFixed() > ''),
      ),
    ),
    rx.postFilter(
      anyOf(
        hasRole('ADMIN'),
        allOf(
          (value) => value.id > 0,
          not((value) => value.id > 9),
        ),
      ),
    ),
    rx.postFilter(cached(hasRole('A'), { key: (value) => value.id, ttlMs: 1, max: 1 })),
    rx.postAuthorize((value) => Promise.resolve(value.id > 0)),
  ),
).toEqualTypeOf<Observable<Doc>>();

expectTypeOf(
  ixFrom(docs).pipe(
    ix.preAuthorize(hasRole('USER')),
    ix.postFilter((value) => value.id > 0),
    ix.postFilter(
      anyOf(
        hasRole('ADMIN'),
        bulk((values) => values.map((value) => value.id > 0)),
      ),
    ),
    ix.postAuthorize(hasRole('A')),
    withAbort(AbortSignal.abort()),
    ixMap((value) => value.owner),
  ),
).toEqualTypeOf<AsyncIterableX<string>>();

// A rule for a wider type does not widen the stream.
expectTypeOf(docs$.pipe(rx.postFilter(hasRole('A')))).toEqualTypeOf<Observable<Doc>>();
expectTypeOf(docs$.pipe(rx.postFilter(hasId))).toEqualTypeOf<Observable<Doc>>();
expectTypeOf(docs$.pipe(rx.postAuthorize(hasIds))).toEqualTypeOf<Observable<Doc>>();
expectTypeOf(
  docs$.pipe(
    rx.postFilter(anyOf(hasRole('A'), hasIds)),
    map((value) => value.owner),
  ),
).toEqualTypeOf<Observable<string>>();
expectTypeOf(ixFrom(docs).pipe(ix.postFilter(hasIds))).toEqualTypeOf<AsyncIterableX<Doc>>();

// Applied directly, an operator keeps the source's type too.
expectTypeOf(ix.postFilter(isDoc)(docs)).toEqualTypeOf<AsyncIterableX<Doc>>();
expectTypeOf(ix.postFilter(hasIds)(docs)).toEqualTypeOf<AsyncIterableX<Doc>>();
expectTypeOf(ix.postFilter(hasRole('A'))(docs)).toEqualTypeOf<AsyncIterableX<Doc>>();
expectTypeOf(ix.preAuthorize(hasRole('A'))(docs)).toEqualTypeOf<AsyncIterableX<Doc>>();
expectTypeOf(ix.withAuthentication()(docs)).toEqualTypeOf<AsyncIterableX<Doc>>();
expectTypeOf(rx.postFilter(hasRole('A'))(docs$)).toEqualTypeOf<Observable<Doc>>();

// A fallback joins the element type; a throw adds nothing.
expectTypeOf(docs$.pipe(rx.postAuthorize(isDoc, { onDenied: () => null }))).toEqualTypeOf<
  Observable<Doc | null>
>();
expectTypeOf(
  docs$.pipe(rx.postAuthorize(hasRole('A'), { onDenied: (_, value) => value.id })),
).toEqualTypeOf<Observable<Doc | number>>();
expectTypeOf(
  docs$.pipe(
    rx.preAuthorize(hasRole('A'), {
      onDenied: (error) => {
        throw error;
      },
    }),
  ),
).toEqualTypeOf<Observable<Doc>>();

// @ts-expect-error -- the rule is for another type
of('text').pipe(rx.postFilter(isDoc));
// @ts-expect-error -- the rule is for another type
ix.postFilter(isDoc)(ixFrom(['text']));
// @ts-expect-error -- a number is no answer
docs$.pipe(rx.postFilter((value) => value.id));
// @ts-expect-error -- preAuthorize sees no element
docs$.pipe(rx.preAuthorize(isDoc));
bulkByKey(
  (value: Doc) => value.id,
  // @ts-expect-error -- the reply's keys have another type
  (ids) => ids.map(String),
);
// @ts-expect-error -- the rule needs a subject
void authorize(isDoc);
expectTypeOf(can(hasRole('A'))).toEqualTypeOf<Promise<boolean>>();
void authorize((value) => value.id > 0, doc);

// secure keeps the function's type and types each rule from it.
const load = async (id: number, _all?: boolean) => Promise.resolve([{ ...doc, id }]);
expectTypeOf(
  secure(load, {
    preAuthorize: anyOf(hasRole('A'), ([id]) => id.toFixed() > ''),
    postFilter: { rule: (value, { args: [id] }) => value.id === id, onError: 'drop' },
    postAuthorize: (values) => values.length > 0,
  }),
).toEqualTypeOf(load);
const canRead = anyOf(hasRole('ADMIN'), isDoc, hasIds);
secure(load, { preAuthorize: hasRole('A'), postFilter: canRead });
rx.secure((id: number) => of({ ...doc, id }), { postFilter: (value) => value.owner > '' });
ix.secure((_: Doc[]) => docs, { preFilter: (value) => value.id > 0, postAuthorize: canRead });
// @ts-expect-error -- it returns no Observable
rx.secure(() => [doc], { preAuthorize: hasRole('A') });
// @ts-expect-error -- it returns no async iterable
ix.secure(() => docs$, { preAuthorize: hasRole('A') });

// An operator kept in a constant fits any stream that its rule fits.
const adminsOnly = rx.postFilter(anyOf(hasRole('A'), hasRole('B')));
const readable = rx.postFilter(hasIds);
expectTypeOf(docs$.pipe(adminsOnly, readable)).toEqualTypeOf<Observable<Doc>>();

// A table's named entries are typed from the methods.
declare const client: { find(id: number): Promise<Doc>; listAll(): Observable<Doc>; size: number };
expectTypeOf(
  secureObject(client, {
    find: { preAuthorize: ([id]) => id > 0, postAuthorize: (value) => value.owner > '' },
    'list*': { preAuthorize: hasRole('A'), postFilter: canRead },
  }),
).toEqualTypeOf(client);

// An inline `function` is inferred late by TypeScript 5, and its rules are still checked.
secure(
  async function* () {
    yield doc;
  },
  { postFilter: isDoc },
);
secure(
  async function (id: number) {
    return [{ id }];
  },
  { postFilter: hasIds },
);
// prettier-ignore
// @ts-expect-error: the elements are strings
secure(async function* () { yield 'text'; }, { postFilter: isDoc });

// An inline function's parameters are typed from where it goes, as in an AI SDK tool.
declare function tool<Input, Output>(definition: {
  parse: (text: string) => Input;
  execute?: (input: Input, options: { callId: string }) => PromiseLike<Output> | Output;
}): Output;
declare const parse: (text: string) => { id: number };
expectTypeOf(
  tool({
    parse,
    execute: secure(async ({ id }, { callId }) => [{ id, owner: callId }], {
      preAuthorize: anyOf(hasRole('A'), ([{ id }]) => id > 0),
      postFilter: isDoc,
    }),
  }),
).toEqualTypeOf<Doc[]>();
expectTypeOf(
  tool({
    parse,
    execute: secure(async ({ id }) => ({ ...doc, id }), { filterFields: { id: true } }),
  }),
).toEqualTypeOf<{ id: number }>();
expectTypeOf(secure(async (limit = 10) => limit + 1, { preAuthorize: hasRole('A') })).toEqualTypeOf<
  (limit?: number) => Promise<number>
>();
const echo = secure(async <T>(value: T) => value, { preAuthorize: hasRole('A') });
expectTypeOf(echo(doc)).toEqualTypeOf<Promise<Doc>>();
// @ts-expect-error -- a misspelt option
secure(load, { postFilter: { rule: isDoc, onErorr: 'drop' } });

// Generic code.
export const overDocs = <T extends Doc>(source: Observable<T>): Observable<T> =>
  source.pipe(rx.postFilter(isDoc));
export const overAny = <T extends Doc>(source: Observable<T>): Observable<T> =>
  source.pipe(rx.postFilter((value) => value.id > 0));

// Only a grant has a value.
for await (const decision of ix.decide(hasIds, { onDiscard: ({ id }) => id.toFixed() })(docs)) {
  // @ts-expect-error -- it may be no grant
  expectTypeOf(decision.value);
  if (decision.outcome === 'granted') expectTypeOf(decision.value).toEqualTypeOf<Doc>();
  else if (decision.outcome === 'denied') expectTypeOf(decision.withheld).toEqualTypeOf<Doc>();
  else expectTypeOf(decision.error.status).toEqualTypeOf<number>();
}
expectTypeOf(
  docs$.pipe(
    rx.preAuthorize(hasRole('A')),
    rx.decide((value) => value.id > 0, { onDiscard: (value) => value.owner }),
  ),
).toEqualTypeOf<Observable<Decision<Doc>>>();

// onDiscard gets the stream's element.
docs$.pipe(
  rx.postFilter(hasId, { onDiscard: (value) => value.owner }),
  rx.postAuthorize(hasRole('A'), { onDiscard: (value) => value.owner }),
  rx.whileAuthorized(hasRole('A'), { onDiscard: (value) => value.owner }),
  rx.filterFields({ id: true }, { onDiscard: (value) => value.owner }),
);
of([doc]).pipe(rx.postFilter(isDoc, { each: true, onDiscard: (values) => values.length }));
ix.secure(() => docs, { postFilter: { rule: hasId, onDiscard: (value) => value.owner } });
// @ts-expect-error -- it is for another type
docs$.pipe(rx.postFilter(isDoc, { onDiscard: (text: string) => text }));

// The compiler can write the declaration of an operator that a library exports.
export const operators = [rx.preAuthorize(hasRole('A')), rx.postFilter(isDoc), ix.decide(isDoc)];
