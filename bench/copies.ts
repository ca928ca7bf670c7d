// Filters that deliver a copy: of a list, of a parent with its members, of a nested record.
import assert from 'node:assert/strict';
import { from, type OperatorFunction } from 'rxjs';
import { hasRole, permissionFlags, related, runWith, secure, type RuleContext } from 'stream-authz';
import { filterFields, postFilter } from 'stream-authz/rxjs';
import { plainRxjs } from './contenders.js';
import type { Ratio } from './race.js';
import { atTwoSizes } from './sizes.js';
import { alice, docOf, docsOf, isAllowed, type Doc } from './workload.js';

export function promisedListWithFunction(): Promise<Ratio[]> {
  const work = (size: string): string => `A promised list of ${size}, with a function`;
  return atTwoSizes({ work, against: 'filter', size: 20, goal: 0.5 }, (length) => {
    const [docs, count] = [docsOf(length), 200_000 / length];
    const load = async (): Promise<Doc[]> => docs.slice();
    const calling = (list: typeof load) => () =>
      runWith(alice, async () => {
        for (let call = 0; call < count; call++) assert.equal((await list()).length, length / 2);
      });
    return {
      count,
      ours: calling(secure(load, { postFilter: isAllowed })),
      theirs: calling(async () => (await load()).filter(isAllowed)),
    };
  });
}

/** Compares an operator with a `map` that builds the same copy by hand. */
function againstMap<Row>(
  what: string,
  rowOf: (id: number) => Row,
  operator: OperatorFunction<Row, unknown>,
  literal: (row: Row) => unknown,
): Promise<Ratio[]> {
  const work = (size: string): string => `${size} ${what}`;
  return atTwoSizes({ work, against: 'map and a literal', size: 5000, goal: 0.2 }, (count) => {
    const rows = Array.from({ length: count }, (_, id) => rowOf(id));
    const expected = rows.slice(-2).map(literal);
    const reading = (sourceOf: typeof from, copying: typeof operator) => async () => {
      let [previous, last]: unknown[] = [];
      await runWith(alice, () =>
        sourceOf(rows)
          .pipe(copying)
          .forEach((copy) => {
            previous = last;
            last = copy;
          }),
      );
      assert.deepEqual([previous, last], expected);
    };
    return {
      count,
      ours: reading(from, operator),
      theirs: reading(plainRxjs.from, plainRxjs.map(literal)),
    };
  });
}

const isOwner = (doc: Doc, { authentication }: RuleContext): boolean =>
  doc.owner === authentication.name;

export function parentsWithMembers(): Promise<Ratio[]> {
  const folderOf = (id: number): { id: number; docs: Doc[] } => ({ id, docs: docsOf(4) });
  return againstMap(
    'parents with 4 members, under each',
    folderOf,
    (folders) => folders.pipe(postFilter(isOwner, { each: 'docs', keep: ['id'] })),
    ({ id, docs }) => ({ id, docs: docs.filter((doc) => doc.owner === alice.name) }),
  );
}

export function nestedShapes(): Promise<Ratio[]> {
  const rowOf = (
    id: number,
  ): { id: number; address: Record<'city' | 'street', string>; doc: Doc } => ({
    id,
    address: { city: 'Oslo', street: 'High Street' },
    doc: docOf(id),
  });
  return againstMap(
    'rows with two nested shapes',
    rowOf,
    (rows) =>
      rows.pipe(
        filterFields({
          id: true,
          address: { city: true, street: hasRole('HR') },
          doc: related({ id: true, owner: isOwner }),
        }),
      ),
    ({ id, address: { city, street }, doc }) => ({
      id,
      address: alice.authorities.includes('ROLE_HR') ? { city, street } : { city },
      doc: doc.owner === alice.name ? { id: doc.id, owner: doc.owner } : { id: doc.id },
    }),
  );
}

export function flags(): Promise<Ratio[]> {
  const may = permissionFlags({ edit: isOwner, remove: hasRole('ADMIN') });
  return againstMap(
    'rows with two permission flags',
    docOf,
    (docs) => docs.pipe(filterFields({ id: true, owner: true, may })),
    ({ id, owner }) => ({
      id,
      owner,
      may: { edit: owner === alice.name, remove: alice.authorities.includes('ROLE_ADMIN') },
    }),
  );
}
