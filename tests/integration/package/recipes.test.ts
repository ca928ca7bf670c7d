// Runs the recipes of docs/recipes.md. docs.test.ts runs the one that is a test itself, and
// query/databases/write-recipe.test.ts the one that needs PostgreSQL.
import { from } from 'rxjs';
import { bulk, can, createAuthentication, runWith } from 'stream-authz';
import { postFilter } from 'stream-authz/rxjs';
import { afterEach, expect, it, vi } from 'vitest';
import { range } from '../../support/kinds.js';
import { recipe } from '../support/recipes.js';
import { admin, alice, bob } from '../../support/users.js';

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

it('settles each message of a queue, and returns what it read ahead', async () => {
  const fates = [];
  const mayDo = bulk(async (batch) => batch.map(({ id }) => (id === 2 ? new Error() : id !== 1)));
  vi.stubGlobal('deadLetter', async ({ id }) => fates.push(`dead ${id}`));
  vi.stubGlobal('handle', async ({ id }) => {
    if (id === 3) throw new Error('crashed');
    fates.push(`done ${id}`);
  });
  async function* messages() {
    for (const id of range(5))
      yield { id, ack: () => fates.push(`ack ${id}`), nak: () => fates.push(`nak ${id}`) };
  }
  const { consume } = await load('Consume a queue');
  await expect(runWith(admin, () => consume(messages(), mayDo))).rejects.toThrow('crashed');
  expect(fates).toEqual(['done 0', 'ack 0', 'ack 1', 'dead 2', 'ack 2', 'nak 4']);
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
