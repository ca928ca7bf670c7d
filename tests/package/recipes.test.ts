// Runs the recipes of docs/recipes.md. docs.test.ts runs the one that is a test itself, and
// query/databases/write-recipe.test.ts the one that needs PostgreSQL.
import { from } from 'rxjs';
import { anyOf, bulk, can, createAuthentication, hasRole, runWith, secure } from 'stream-authz';
import { postFilter } from 'stream-authz/rxjs';
import { afterEach, expect, it, vi } from 'vitest';
import { range } from '../support/kinds.js';
import { recipe } from '../support/recipes.js';
import { admin, alice, bob } from '../support/users.js';

const load = (heading) => recipe(heading, 'recipes');
const isOwner = (doc, { authentication }) => doc.owner === authentication.name;
const docs = range(4).map((id) => ({ id, owner: id % 2 ? 'bob' : 'alice', title: 'Plan' }));
afterEach(() => vi.unstubAllGlobals());

it('reads few chunks for the top five, and closes the search', async () => {
  vi.stubGlobal(
    'canRead',
    bulk(async (chunks) => chunks.map(({ id }) => id % 2 === 1)),
  );
  let [read, isClosed] = [0, false];
  async function* ranked() {
    try {
      for (;;) yield { id: read++ };
    } finally {
      isClosed = true;
    }
  }
  const found = await (await load('Take the top five granted chunks')).topFive(ranked());
  expect([found.map(({ id }) => id), isClosed]).toEqual([[1, 3, 5, 7, 9], true]);
  expect(read).toBeLessThanOrEqual(20);
});

it("gives each user's job that user's documents", async () => {
  vi.stubGlobal('documents', { list: () => from(docs).pipe(postFilter(isOwner)) });
  const sent = [];
  for await (const digest of (await load('Run a job for each user')).digests([alice, bob]))
    sent.push([digest.to, ...digest.docs.map(({ id }) => id)]);
  expect(sent).toEqual([
    ['alice', 0, 2],
    ['bob', 1, 3],
  ]);
});

it('handles each message as the user that it names, whoever runs the consumer', async () => {
  const [removed, outcomes] = [[], []];
  const preAuthorize = anyOf(hasRole('ADMIN'), ([id], context) => isOwner(docs[id], context));
  vi.stubGlobal('client', { remove: secure(async (id) => removed.push(id), { preAuthorize }) });
  vi.stubGlobal('findUser', async (name) => [alice, bob].find((user) => user.name === name));
  async function* messages() {
    const [ack, nack] = [() => outcomes.push('ack'), ({ requeue }) => outcomes.push(requeue)];
    for (const [user, id] of [
      ['alice', 0],
      ['bob', 2],
      ['gone', 2],
      ['bob', 99],
      ['bob', 1],
    ])
      yield { user, id, ack, nack };
  }
  const { consume } = await load('Consume a queue');
  await runWith(admin, () => consume(messages()));
  expect([removed, outcomes]).toEqual([
    [0, 1],
    ['ack', false, false, true, 'ack'],
  ]);
});

it('asks Cedar, and fails where Cedar would skip a forbid', async () => {
  const { canRead, cedarRule } = await load('Ask Cedar');
  const ask = (rule, authentication, doc = docs[0]) => can(rule, doc, { authentication });
  const quoted = createAuthentication({ name: 'alice" || true' });
  expect(await Promise.all([alice, bob, quoted].map((user) => ask(canRead, user)))).toEqual([
    true,
    false,
    false,
  ]);
  expect(await can(canRead, { id: 1, owner: 'anonymous' })).toBe(false);
  const broken =
    'permit (principal, action, resource); forbid (principal, action, resource) when { resource.locked };';
  await expect(ask(cedarRule(broken), alice)).rejects.toMatchObject({
    code: 'RULE_FAILED',
  });
  expect(() => cedarRule('permit (')).toThrow();
});
