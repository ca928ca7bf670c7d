// One source, many users.
import assert from 'node:assert/strict';
import { PGlite } from '@electric-sql/pglite';
import * as wrappedRxjs from 'rxjs';
import type { OperatorFunction } from 'rxjs';
import {
  createAuthentication,
  runWith,
  sharedBulk,
  type Authentication,
  type Rule,
} from 'stream-authz';
import { where } from 'stream-authz/query';
import { postFilter } from 'stream-authz/rxjs';
import { plainRxjs } from './contenders.js';
import { compare, medians, type Ratio } from './race.js';

const { concatMap, filter } = plainRxjs;

/** Gives one user's filter, and says which copy of RxJS that is for. */
interface Guard<T = number> {
  rxjs: typeof plainRxjs;
  filterOf(user: Authentication): OperatorFunction<T, T>;
}

const ourGuard = <T>(rule: Rule<T>): Guard<T> => ({
  rxjs: wrappedRxjs,
  filterOf: () => postFilter(rule),
});
const byHand = <T>(filterOf: Guard<T>['filterOf']): Guard<T> => ({ rxjs: plainRxjs, filterOf });

interface TeamDoc {
  id: number;
  team: string;
}

const TEAMS = ['red', 'blue'];

const usersOf = (length: number): Authentication[] =>
  Array.from({ length }, (_, index) =>
    createAuthentication({ name: `user${index}`, details: index }),
  );

/** Half of the users may see each event. */
const allows = (event: number, { details }: Authentication): boolean =>
  (event + (details as number)) % 2 === 0;

/** Milliseconds to publish events one at a time, each reaching all who may see it. */
async function fanOut(
  users: Authentication[],
  count: number,
  guard: Guard,
  withSubscribing = false,
): Promise<number> {
  const events = new guard.rxjs.Subject<number>();
  let [delivered, wrong] = [0, 0];
  let start = performance.now();
  const streams = users.map((user) =>
    runWith(user, () =>
      events.pipe(guard.filterOf(user)).forEach((event) => {
        if (allows(event, user)) delivered++;
        else wrong++;
      }),
    ),
  );
  if (!withSubscribing) start = performance.now();
  for (let event = 0; event < count; event++) {
    events.next(event);
    while (delivered < ((event + 1) * users.length) / 2) await new Promise(setImmediate);
  }
  const ms = performance.now() - start;
  events.complete();
  await Promise.all(streams);
  assert.deepEqual([delivered, wrong], [(count * users.length) / 2, 0]);
  return ms;
}

function shared(ask: (pairs: [number, Authentication][]) => Promise<boolean[]>): Guard {
  const rule = sharedBulk<number>((requests) =>
    ask(requests.map(({ subject, authentication }) => [subject, authentication])),
  );
  return ourGuard(rule);
}

const oneEach = (ask: (event: number, user: Authentication) => Promise<boolean>): Guard =>
  byHand(
    (user) => (events) =>
      events.pipe(
        concatMap(async (event) => ((await ask(event, user)) ? event : -1)),
        filter((event) => event >= 0),
      ),
  );

export async function synchronousSubscribers(): Promise<Ratio[]> {
  const [users, count] = [usersOf(1000), 500];
  const [ours = NaN, bare = NaN] = await medians([
    () =>
      fanOut(
        users,
        count,
        ourGuard((event, { authentication }) => allows(event, authentication)),
      ),
    () =>
      fanOut(
        users,
        count,
        byHand((user) => filter((event) => allows(event, user))),
      ),
  ]);
  return compare('1,000 subscribers, synchronous rule', users.length * count, ours, [
    ['a bare filter each', bare, 0.45],
  ]);
}

/** Milliseconds to publish documents, each of which is for half of the users. */
function fanOutDocs(users: Authentication[], count: number, guard: Guard<TeamDoc>): number {
  const docs = new guard.rxjs.Subject<TeamDoc>();
  let [delivered, wrong] = [0, 0];
  for (const user of users) {
    runWith(user, () =>
      docs.pipe(guard.filterOf(user)).subscribe((doc) => {
        if (doc.team === user.details) delivered++;
        else wrong++;
      }),
    );
  }
  const start = performance.now();
  for (let id = 0; id < count; id++) docs.next({ id, team: TEAMS[id % 2] as string });
  const ms = performance.now() - start;
  docs.complete();
  assert.deepEqual([delivered, wrong], [(count * users.length) / 2, 0]);
  return ms;
}

export async function whereSubscribers(): Promise<Ratio[]> {
  const users = usersOf(1000).map(({ name }, index) =>
    createAuthentication({ name, details: TEAMS[index % 2] }),
  );
  const count = 500;
  const inTeam = where<TeamDoc>(({ details }) => ({ team: details as string }));
  const [ours = NaN, bare = NaN] = await medians([
    async () => fanOutDocs(users, count, ourGuard(inTeam)),
    async () =>
      fanOutDocs(
        users,
        count,
        byHand((user) => filter((doc) => doc.team === user.details)),
      ),
  ]);
  return compare('1,000 subscribers, where', users.length * count, ours, [
    ['a bare filter each', bare, 0.3],
  ]);
}

export async function fewerCalls(): Promise<Ratio[]> {
  const users = usersOf(1000);
  let [ours, theirs] = [0, 0];
  await fanOut(
    users,
    10,
    shared(async (pairs) => (ours++, pairs.map((pair) => allows(...pair)))),
  );
  await fanOut(
    users,
    10,
    oneEach(async (event, user) => (theirs++, allows(event, user))),
  );
  const calls = (count: number): string => `${count.toLocaleString('en-US')} calls`;
  const names = {
    work: '1,000 subscribers, sharedBulk',
    against: 'a call per subscriber per event',
  };
  return [{ ...names, ours: calls(ours), theirs: calls(theirs), ratio: theirs / ours, goal: 50 }];
}

/** How many times longer ten times the subscribers take, for us and for the hand-written way. */
export async function subscriberGrowth(): Promise<{ ours: number; theirs: number }> {
  const sizes = [usersOf(1000), usersOf(10_000)];
  const growth = async (guard: Guard): Promise<number> => {
    const [few = NaN, many = NaN] = await medians(
      sizes.map((users) => () => fanOut(users, 10, guard, true)),
    );
    return many / few;
  };
  return {
    ours: await growth(shared(async (pairs) => pairs.map((pair) => allows(...pair)))),
    theirs: await growth(oneEach(async (event, user) => allows(event, user))),
  };
}

export async function onPGlite(): Promise<Ratio[]> {
  const [users, count] = [usersOf(10_000), 3];
  const db = new PGlite();
  await db.exec(`
    create table grants (doc int, reader int, primary key (doc, reader));
    insert into grants select doc, reader from generate_series(0, 9) doc, generate_series(0, 9999) reader
      where (doc + reader) % 2 = 0;
    analyze`);
  const together = shared(async (pairs) => {
    const { rows } = await db.query<{ allowed: boolean[] }>(
      `select array_agg(exists(select from grants g where (g.doc, g.reader) = (q.doc, q.reader)) order by place) as allowed
         from unnest($1::int[], $2::int[]) with ordinality q (doc, reader, place)`,
      [pairs.map(([event]) => event), pairs.map(([, user]) => user.details)],
    );
    return rows[0]?.allowed ?? [];
  });
  const alone = oneEach(async (event, user) => {
    const sql = 'select from grants where doc = $1 and reader = $2';
    return (await db.query(sql, [event, user.details])).rows.length > 0;
  });
  const runs = [together, alone].map((guard) => () => fanOut(users, count, guard));
  const [ours = NaN, theirs = NaN] = await medians(runs, 5);
  await db.close();
  return compare('10,000 subscribers on PGlite, sharedBulk', (users.length * count) / 2, ours, [
    ['a statement per subscriber per event', theirs, 15],
  ]);
}
