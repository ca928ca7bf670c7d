// Runs one generated history twice, on `fanOut` and on `share`, and compares what each subscriber got.
import { createMongoAbility } from '@casl/ability';
import fc from 'fast-check';
import { share, Subject } from 'rxjs';
import {
  allOf,
  anyOf,
  bulk,
  createAuthentication,
  hasRole,
  liveAuthentication,
  not,
  recheckKeys,
  runWith,
  via,
} from 'stream-authz';
import { casl } from 'stream-authz/casl';
import { expression } from 'stream-authz/expression';
import { narrowed, where } from 'stream-authz/query';
import { fanOut, liveView, postFilter, preAuthorize, secure } from 'stream-authz/rxjs';
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { runs } from '../support/properties.js';

const NAMES = ['ann', 'bob', 'cy'];
const TEAMS = ['red', 'blue', 'green'];
const name = fc.constantFrom(...NAMES);
const team = fc.constantFrom(...TEAMS);
const level = fc.integer({ min: 0, max: 2 });

const abilityOf = ({ name, details }) =>
  createMongoAbility([
    { action: 'read', subject: 'Doc', conditions: { readers: name } },
    { action: 'read', subject: 'Doc', conditions: { team: { $in: details.teams }, level: 1 } },
    { action: 'read', subject: 'Doc', conditions: { level: 2 }, inverted: true },
  ]);

const LEAVES = {
  owner: () => where(({ name }) => ({ owner: name })),
  teams: () => where(({ details }) => ({ team: { $in: details.teams } })),
  both: () => where(({ name, details }) => ({ owner: name, level: details.level })),
  reader: () => where(({ name }) => ({ readers: { $contains: name } })),
  overlap: () => where(({ details }) => ({ tags: { $overlaps: details.teams } })),
  member: () => where(({ name }) => ({ members: { $some: { user: name, level: { $gte: 1 } } } })),
  nested: () => where(({ name }) => ({ 'space.owner': name })),
  related: () =>
    via(
      'space',
      where(({ name }) => ({ owner: name })),
    ),
  looked: () => where(async ({ details }) => ({ team: { $in: details.teams } }), { ttlMs: 250 }),
  low: () => where(({ details }) => ({ level: { $lte: details.level } })),
  unowned: () => where({ owner: null }),
  nothing: () => where(({ details }) => details.level > 0 && { level: 0 }),
  admin: () => hasRole('ADMIN'),
  odd: () => (doc) => doc.id % 2 === 1,
  shared: () =>
    narrowed(
      bulk(async (docs, { authentication }) =>
        docs.map((doc) => doc.id > 0 && doc.readers?.includes(authentication.name) === true),
      ),
      ({ name }) => ({ readers: { $contains: name } }),
    ),
  spel: () => expression('filterObject.owner == authentication.name or filterObject.level == 2'),
  casl: () => casl(abilityOf, { action: 'read', mapping: { type: 'Doc' } }),
};

const treesOf = (leaves) =>
  fc.letrec((tie) => ({
    tree: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom(...leaves),
      fc.tuple(fc.constantFrom('allOf', 'anyOf'), tie('tree'), tie('tree')),
      fc.tuple(fc.constantFrom('allOf', 'anyOf'), tie('tree'), tie('tree')),
      fc.tuple(fc.constant('not'), tie('tree')),
    ),
  })).tree;

function ruleOf(tree) {
  if (typeof tree === 'string') return LEAVES[tree]();
  const [kind, ...parts] = tree;
  return { allOf, anyOf, not }[kind](...parts.map(ruleOf));
}

const doc = fc.record({
  id: fc.integer({ min: 0, max: 3 }),
  owner: fc.option(name),
  team,
  level,
  readers: fc.option(fc.array(name, { maxLength: 2 })),
  tags: fc.array(team, { maxLength: 2 }),
  members: fc.array(fc.record({ user: name, level }), { maxLength: 2 }),
  space: fc.option(fc.record({ owner: name })),
});
const access = fc.record({ teams: fc.subarray(TEAMS), level, isAdmin: fc.boolean() });
const WAYS = ['filter', 'checked', 'secured', 'view', 'loaded'];

const historyOf = (leaves, event) =>
  fc.array(
    fc.tuple(
      fc.oneof(
        {
          weight: 3,
          arbitrary: fc.tuple(fc.constant('join'), name, treesOf(leaves), fc.constantFrom(...WAYS)),
        },
        { weight: 8, arbitrary: fc.tuple(fc.constant('emit'), event) },
        { weight: 1, arbitrary: fc.tuple(fc.constant('delete'), fc.nat(3)) },
        { weight: 2, arbitrary: fc.tuple(fc.constant('update'), name, access) },
        { weight: 1, arbitrary: fc.tuple(fc.constant('recheck'), fc.option(fc.nat(3))) },
        { weight: 1, arbitrary: fc.tuple(fc.constant('leave'), fc.nat()) },
      ),
      // Whether the next step comes at once, while conditions, loads and verdicts are on their way.
      fc.boolean(),
    ),
    { minLength: 10, maxLength: 40, size: 'max' },
  );

const userOf = (name, { isAdmin, ...details }) =>
  createAuthentication({ name, roles: isAdmin ? ['USER', 'ADMIN'] : ['USER'], details });

beforeAll(() => vi.useFakeTimers());
afterAll(() => vi.useRealTimers());

const settle = () => vi.advanceTimersByTimeAsync(100);

async function play(history, shared) {
  const [changes, recheck, table] = [new Subject(), new Subject(), new Map()];
  const feed = shared(changes);
  const first = { teams: ['red'], level: 1, isAdmin: false };
  const users = Object.fromEntries(
    NAMES.map((each) => [each, liveAuthentication(userOf(each, first))]),
  );
  const [got, subscriptions] = [[], []];
  const view = { key: (each) => each.id, isDeleted: (each) => each.deleted === true, recheck };
  const ways = {
    filter: (rule) => feed.pipe(postFilter(rule)),
    checked: (rule) => feed.pipe(preAuthorize(hasRole('USER')), postFilter(rule)),
    secured: (rule) => secure(() => feed, { postFilter: rule })(),
    view: (rule) => feed.pipe(liveView(rule, view)),
    loaded: (rule) => feed.pipe(liveView(rule, { ...view, load: async () => [...table.values()] })),
  };
  const steps = {
    join(name, tree, way) {
      const log = [];
      got.push(log);
      const observer = {
        next: (each) => log.push(each),
        error: (error) => log.push(error.message),
      };
      subscriptions.push(runWith(users[name], () => ways[way](ruleOf(tree)).subscribe(observer)));
    },
    emit(event) {
      table.set(event.id, event);
      changes.next(event);
    },
    delete(id) {
      if (table.has(id)) changes.next({ ...table.get(id), deleted: table.delete(id) });
    },
    update: (name, next) => users[name].update(userOf(name, next)),
    recheck: (id) => recheck.next(id === null ? undefined : recheckKeys([id])),
    leave: (index) => subscriptions[index % subscriptions.length]?.unsubscribe(),
  };
  for (const [[step, ...given], hurries] of history) {
    // What a subscriber has got when these come depends on how many verdicts it waits for.
    if (step === 'leave' || step === 'update') await settle();
    steps[step](...given);
    if (!hurries) await settle();
  }
  await settle();
  for (const each of subscriptions) each.unsubscribe();
  return got;
}

async function compare(history) {
  expect(await play(history, fanOut)).toEqual(
    await play(history, (source) => source.pipe(share())),
  );
}

it('gives each subscriber exactly what it gets without fanOut', async () => {
  await fc.assert(fc.asyncProperty(historyOf(Object.keys(LEAVES), doc), compare), runs(150));
});

it('fails the same subscribers at an event that lacks a field, or has another type there', async () => {
  const faulty = fc
    .tuple(
      doc,
      fc.constantFrom('owner', 'team', 'level', 'tags', 'members', 'space'),
      fc.constantFrom(undefined, 1.5, 'red', ['ann'], [{}]),
    )
    .map(([each, field, value]) => ({ ...each, [field]: value }));
  const leaves = ['owner', 'teams', 'both', 'overlap', 'member', 'nested', 'low'];
  await fc.assert(
    fc.asyncProperty(historyOf(leaves, fc.oneof(doc, doc, doc, faulty)), compare),
    runs(100),
  );
});
