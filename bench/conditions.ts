// What it costs to build a condition, and how each kind of test runs beside hand-written SQL.
import assert from 'node:assert/strict';
import { createMongoAbility } from '@casl/ability';
import { PGlite } from '@electric-sql/pglite';
import { anyOf, hasRole, type Rule } from 'stream-authz';
import { casl } from 'stream-authz/casl';
import { conditionOf, toSql, where } from 'stream-authz/query';
import { compare, medians, type Ratio } from './race.js';
import { alice } from './workload.js';

const columns = {
  owner: 'owner',
  at: 'at',
  tags: { list: 'tags' },
  meta: { jsonList: 'meta' },
  members: { table: 'members', on: { doc_id: 'docs.id' }, columns: { user: 'user_id' } },
};

const sqlOf = async (rule: Rule<never>): Promise<{ text: string; values: unknown[] }> =>
  toSql(await conditionOf(rule, { authentication: alice }), { dialect: 'postgres', columns });

/** Milliseconds for one run, over enough of them to be timed. */
function timing(runs: number, run: () => Promise<unknown>): () => Promise<number> {
  return async () => {
    const start = performance.now();
    for (let count = 0; count < runs; count++) await run();
    return (performance.now() - start) / runs;
  };
}

const isOwner = where(({ name }) => ({ owner: name }));
const isMember = where(({ name }) => ({ members: { $some: { user: name } } }));
const SHARED = 'exists (select 1 from members where doc_id = id and user_id = $1)';
const early = new Date(1e12 + 100_000);

/** Each kind of test, with the hand-written condition, its value, and the order of a page. */
const KINDS: [name: string, Rule, byHand: string, value: unknown, order?: string][] = [
  ['a string', isOwner, 'owner = $1', 'alice'],
  ['a prefix', where({ owner: { $startsWith: 'ali' } }), 'owner like $1', 'ali%'],
  ['a date bound', where({ at: { $lte: early } }), 'at <= $1', early, 'at desc'],
  ['an array', where({ tags: { $contains: 'alice' } }), 'tags && $1', ['alice']],
  ['a JSON path', where({ 'meta.team': 'alice' }), "meta ->> 'team' = $1", 'alice'],
  ['owner or shared', anyOf(isOwner, isMember), `(owner = $1 or ${SHARED})`, 'alice'],
];

export async function kindsOfTest(): Promise<Ratio[]> {
  const db = new PGlite();
  await db.exec(`
    create table members as select id as doc_id,
      case when id % 1000 = 0 then 'alice' else 'user' || id % 1000 end as user_id
      from generate_series(1, 200000) id;
    create table docs as select doc_id as id, user_id as owner, to_timestamp(1e9 + doc_id) as at,
      array[user_id] as tags, jsonb_build_object('team', user_id) as meta from members;
    alter table docs add primary key (id);
    create index on docs (owner text_pattern_ops, id);
    create index on docs (at);
    create index on docs using gin (tags);
    create index on docs ((meta ->> 'team'), id);
    create index on members (user_id, doc_id);
    analyze`);
  const ratios: Ratio[] = [];
  for (const [name, rule, byHand, value, order = 'id'] of KINDS) {
    const page = async ({
      text,
      values,
    }: {
      text: string;
      values: unknown[];
    }): Promise<unknown[]> =>
      (await db.query(`select * from docs where ${text} order by ${order} limit 50`, values)).rows;
    const ours = async (): Promise<unknown[]> => page(await sqlOf(rule));
    const theirs = (): Promise<unknown[]> => page({ text: byHand, values: [value] });
    assert.deepEqual(await ours(), await theirs());
    const [oursMs = NaN, theirsMs = NaN] = await medians([timing(20, ours), timing(20, theirs)]);
    const work = `A page of 50 by ${name}, of 200,000`;
    ratios.push(...compare(work, 1, oursMs, [['the hand-written SQL query', theirsMs, 0.8]]));
  }
  await db.close();
  return ratios;
}

function caslRules(length: number): Rule<never> {
  const ability = createMongoAbility(
    Array.from({ length }, (_, id) => ({
      action: 'read',
      subject: 'Doc',
      conditions: { owner: `user${id}` },
    })),
  );
  return casl(() => ability, { action: 'read', mapping: { type: 'Doc' } });
}

/** Microseconds for a usual condition as SQL, and how much longer ten times the CASL rules take. */
export async function buildingConditions(): Promise<{ microseconds: number; growth: number }> {
  const usual = anyOf(hasRole('ADMIN'), isOwner);
  const [few, many] = [caslRules(1000), caslRules(10_000)];
  const [usualMs = NaN, fewMs = NaN, manyMs = NaN] = await medians([
    timing(2000, () => sqlOf(usual)),
    timing(10, () => conditionOf(few)),
    timing(1, () => conditionOf(many)),
  ]);
  return { microseconds: usualMs * 1000, growth: manyMs / fewMs };
}
