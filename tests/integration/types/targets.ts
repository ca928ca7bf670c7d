// Compiled, never run: tests/integration/package/types.test.ts fails on any type error here.
import { from as ixFrom } from 'ix/asynciterable';
import { of, type Observable } from 'rxjs';
import { bulk, sharedBulk, type RuleContext } from 'stream-authz';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { expectTypeOf } from 'vitest';

interface Doc {
  id: number;
}
interface Transaction {
  holds(id: number): boolean;
}
declare const [doc, target]: [Doc, Transaction];

const inTransaction = bulk((docs: readonly Doc[], context: RuleContext<unknown, Transaction>) =>
  docs.map(({ id }) => context.target.holds(id)),
);
const shared = sharedBulk<Doc, Transaction>((requests, context) =>
  requests.map(({ subject }) => context.target.holds(subject.id)),
);

expectTypeOf(of(doc).pipe(rx.postFilter(inTransaction, { target }))).toEqualTypeOf<
  Observable<Doc>
>();
of(doc).pipe(rx.postAuthorize(shared, { target, onDenied: (_, { id }) => id }));
of(doc).pipe(rx.decide(({ id }, context) => context.target.holds(id), { target }));
of(doc).pipe(rx.preAuthorize((_, context) => context.target.holds(0), { target }));
of(doc).pipe(rx.whileAuthorized((_, context) => context.target.holds(0), { target }));
of(doc).pipe(rx.filterFields({ id: inTransaction }, { target }));
of(doc).pipe(rx.liveView(shared, { target, key: ({ id }) => id, fields: { id: inTransaction } }));
ix.postFilter(inTransaction, { target })(ixFrom([doc]));
ix.filterFields({ id: inTransaction }, { target })(ixFrom([doc]));

// @ts-expect-error -- the rule needs a target
of(doc).pipe(rx.postFilter(inTransaction));
// @ts-expect-error -- it is no transaction
of(doc).pipe(rx.postFilter(inTransaction, { target: 'tenant' }));
