import { randomBytes } from 'node:crypto';
import { GRPC } from '@cerbos/grpc';
import { HTTP } from '@cerbos/http';
import { SignJWT } from 'jose';
import { anonymous, can, not } from 'stream-authz';
import { authzen } from 'stream-authz/authzen';
import { cerbos } from 'stream-authz/cerbos';
import { conditionOf, toSql } from 'stream-authz/query';
import { mockUser } from 'stream-authz/testing';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { startCerbos } from '../support/cerbos.js';
import { audit, expectFiltered, finished } from '../../support/engines.js';
import { ended, failedAfter, kinds, misuse, range } from '../../support/kinds.js';
import { freePort } from '../../support/ports.js';
import { admin, alice, bob } from '../../support/users.js';

const resource = ({ id, ...attributes }) => ({ type: 'document', id, attributes });
const read = { action: 'read', resource };
const docs = range(120).map((id) => ({ id, owner: id % 3 === 0 ? 'alice' : 'bob' }));

let server;
beforeAll(async () => {
  server = await startCerbos();
});
afterAll(() => server.stop());

function grpcClient({ grpc }) {
  const client = new GRPC(grpc, { tls: false });
  onTestFinished(() => client.close());
  return client;
}
const overAuthzen = ({ url }, options) =>
  authzen({ url }, { ...read, rolesProperty: 'cerbos.roles', ...options });

describe.each([
  ['gRPC', (at, options) => cerbos(grpcClient(at), { ...read, ...options })],
  ['HTTP', ({ url }, options) => cerbos(new HTTP(url), { ...read, ...options })],
  ['AuthZEN', overAuthzen],
])('a real Cerbos over %s', (_, ruleAt) => {
  it('filters in batches of 50', async () => {
    const events = audit();
    await expectFiltered(
      ruleAt(server, { maxWaitMs: 1000 }),
      docs,
      ended(docs.filter(({ owner }) => owner === 'alice')),
    );
    const sizes = events.filter(({ type }) => type === 'bulk').map(({ size }) => size);
    // An async iterable's first call is small.
    expect(sizes.sort((a, b) => a - b)).toEqual([4, 16, 20, 50, 50, 50, 50]);
    await expectFiltered(ruleAt(server), docs, ended(docs), { authentication: admin });
  });

  it("fails, and grants nothing, past the server's limit", async () => {
    await expectFiltered(
      ruleAt(server, { maxSize: 51, maxWaitMs: 1000 }),
      // An async iterable's first call is within the limit, and has only documents to deny.
      [...docs.filter(({ owner }) => owner !== 'alice').slice(0, 16), ...docs],
      failedAfter([], 'RULE_FAILED'),
    );
  });

  it('judges a repeated id by its own attributes', async () => {
    const [mine, theirs] = [
      { id: 1, owner: 'alice' },
      { id: 1, owner: 'bob' },
    ];
    await expectFiltered(ruleAt(server), [mine, theirs, mine], ended([mine, mine]));
    await expectFiltered(ruleAt(server), [theirs, mine], ended([mine]));
  });

  it('takes undefined attributes and dates, and denies a user with no roles', async () => {
    const doc = {
      id: 1,
      owner: 'alice',
      note: undefined,
      nested: { at: new Date(), gone: undefined },
    };
    await expectFiltered(ruleAt(server), [doc], ended([doc]));
    await expectFiltered(ruleAt(server), [doc], ended([]), {
      authentication: mockUser({ name: 'alice', roles: [] }),
    });
  });

  it('fails an element that cannot be sent, and no other', async () => {
    const events = audit();
    const bad = [{ id: '' }, { id: undefined }, { id: 1, blocked: new Map() }].map((doc) => ({
      ...doc,
      owner: 'alice',
    }));
    await expectFiltered(ruleAt(server), [...bad, docs[0]], ended([docs[0]]), { onError: 'drop' });
    await expectFiltered(ruleAt(server), bad, ended([]), { onError: 'drop' });
    expect(events.filter(({ type }) => type === 'failed')).toHaveLength(12);
  });

  it.each(['reject', 'warn'])(
    'fails what violates a schema in %s mode, under not too',
    async (mode) => {
      const strict = await startCerbos(undefined, mode);
      onTestFinished(strict.stop);
      const rule = ruleAt(strict, { resource: (doc) => ({ ...resource(doc), type: 'invoice' }) });
      const invoices = [{ id: 1 }, { id: 2, paid: true }, { id: 3, paid: false }];
      audit();
      await expectFiltered(rule, invoices, ended([invoices[1]]), { onError: 'drop' });
      await expectFiltered(not(rule), invoices, ended([invoices[2]]), { onError: 'drop' });
    },
  );

  it.each(kinds)(
    'fails closed when the server is killed mid-stream ($name)',
    async ({ source, consume, postFilter }) => {
      const [doomed, input] = [await startCerbos(), source()];
      onTestFinished(doomed.stop);
      const run = consume(postFilter(ruleAt(doomed), { authentication: alice })(input.stream));
      input.emit(docs[0]);
      await vi.waitFor(() => expect(run.values).toHaveLength(1), 10_000);
      await doomed.stop();
      input.emit(docs[3]);
      expect([await finished(run), input.closed]).toMatchObject([
        failedAfter([docs[0]], 'RULE_FAILED'),
        1,
      ]);
    },
  );
});

it.each([
  ['gRPC', grpcClient],
  ['HTTP', ({ url }) => new HTTP(url)],
])("cancels the %s client's call, and its rejection harms nothing", async (_, clientAt) => {
  const frozen = await startCerbos();
  onTestFinished(frozen.stop);
  const client = clientAt(frozen);
  const calls = vi.spyOn(client, 'checkResources');
  frozen.freeze();
  await expect(can(cerbos(client, read), docs[0], { timeoutMs: 100 })).rejects.toMatchObject({
    code: 'TIMEOUT',
  });
  await expect(calls.mock.results[0].value).rejects.toMatchObject({ code: 1 });
});

it('judges several users in one AuthZEN batch, each as themselves', async () => {
  const [events, rule] = [audit(), overAuthzen(server, { shared: true, maxWaitMs: 50 })];
  const [{ source, consume, postFilter }] = kinds;
  const users = [
    alice,
    bob,
    mockUser({ name: 'alice', roles: ['ADMIN'] }),
    mockUser({ name: 'carl', roles: [] }),
  ];
  const input = source();
  const runs = users.map((authentication) =>
    consume(postFilter(rule, { authentication })(input.stream)),
  );
  input.emit(docs[0], docs[1]);
  input.complete();
  expect(await Promise.all(runs.map(finished))).toMatchObject(
    [[docs[0]], [docs[1]], [docs[0], docs[1]], []].map(ended),
  );
  expect(events.filter(({ type }) => type === 'bulk')).toMatchObject([
    { size: 8, rule: "sharedBulk(authzen('read'))" },
  ]);
});

describe.each([
  ['gRPC', (options) => cerbos(grpcClient(server), { ...read, ...options })],
  ['HTTP', (options) => cerbos(new HTTP(server.url), { ...read, ...options })],
  [
    'AuthZEN with rolesProperty',
    (options) => overAuthzen(server, { rolesProperty: 'groups', ...options }),
  ],
  [
    'AuthZEN with no rolesProperty',
    (options) => authzen({ url: server.url }, { ...read, ...options }),
  ],
])('what reaches a real Cerbos over %s', (_, ruleWith) => {
  const within = (more) => ({ resource: (doc) => ({ ...resource(doc), ...more(doc) }) });

  it("includes the resource's scope", async () => {
    const [open, scoped] = [docs[0], { ...docs[0], tenant: 'acme' }];
    const rule = ruleWith(within(({ tenant }) => ({ scope: tenant })));
    await expectFiltered(rule, [open, scoped, open], ended([open, open]));
  });

  it('includes the policy version, and gives nobody the role "user"', async () => {
    const rule = ruleWith(within(() => ({ policyVersion: 'v2' })));
    const users = [alice, anonymous, mockUser({ roles: [] }), mockUser({ roles: ['user'] })];
    const answers = users.map((authentication) => can(rule, docs[0], { authentication }));
    expect(await Promise.all(answers)).toEqual([false, false, false, true]);
  });

  it("includes each element's own action", async () => {
    const [reading, previewing] = ['read', 'preview'].map((use) => ({
      ...docs[1],
      secret: false,
      use,
    }));
    await expectFiltered(
      ruleWith({ action: ({ use }) => use }),
      [reading, previewing],
      ended([previewing]),
    );
  });

  it('never passes a visitor off as a member of the same name', async () => {
    const rule = ruleWith({ user: ({ name }) => ({ id: name, roles: ['USER'] }) });
    const users = [anonymous, mockUser({ name: 'guest', level: 'anonymous' }), mockUser('guest')];
    const answers = users.map((authentication) =>
      can(rule, { id: 1, owner: authentication.name }, { authentication }),
    );
    expect(await Promise.all(answers)).toEqual([false, false, true]);
  });

  it.each([
    ['half an emoji', { title: '😀'.slice(0, 1) }],
    ['half an emoji in a name', { nested: { ['😀'.slice(1)]: 1 } }],
    ['an empty name', { '': 1 }],
    ['an invalid date', { at: new Date(NaN) }],
    ['a malformed scope', { tenant: 'a b' }],
    ['5 MB', { body: 'x'.repeat(5e6) }],
  ])('fails an element with %s, and no other', async (_, more) => {
    const events = audit();
    const rule = ruleWith(within(({ tenant }) => ({ scope: tenant })));
    const values = [docs[0], { ...docs[3], ...more }, docs[6]];
    await expectFiltered(rule, values, ended([docs[0], docs[6]]), { onError: 'drop' });
    expect(events.filter(({ type }) => type === 'failed')).toHaveLength(2);
  });

  it('is split where a batch would pass 4 MiB', async () => {
    const large = range(6).map((id) => ({ id, owner: 'alice', body: 'x'.repeat(1e6) }));
    await expectFiltered(ruleWith({ maxWaitMs: 1000 }), large, ended(large));
  });
});

describe.each([
  ['gRPC', grpcClient],
  ['HTTP', ({ url }) => new HTTP(url)],
])('an attribute that a deny rule tests, over %s', (_, clientAt) => {
  const ask = (action, doc, options) =>
    can(
      cerbos(clientAt(server), { action, resource, ...options }),
      { id: 1, ...doc },
      { authentication: alice },
    );

  it.each([
    ['preview', { secrte: true }, /no "secret"/],
    ['print', { meta: { secrte: true } }, /no "meta.secret"/],
    ['print', {}, /no "meta.secret"/],
  ])('must be given: %s of %j', async (action, doc, message) => {
    await expect(ask(action, doc)).rejects.toMatchObject({ cause: misuse(message) });
  });

  it('may be given as undefined', async () => {
    const metas = [undefined, { secret: undefined }, { secret: false }, { secret: true }];
    const answers = await Promise.all(metas.map((meta) => ask('print', { meta })));
    expect(answers).toEqual([true, true, true, false]);
  });

  it('costs one plan for a user, and fails only its own element', async () => {
    const client = clientAt(server);
    const plans = vi.spyOn(client, 'planResources');
    const open = docs.map((doc) => ({ ...doc, secret: false }));
    const rule = cerbos(client, { action: 'preview', resource, concurrency: 1 });
    audit();
    await expectFiltered(rule, [docs[0], ...open], ended(open), { onError: 'drop' });
    expect(plans).toHaveBeenCalledOnce();
  });

  it('cannot be known of a policy that has no plan', async () => {
    await expect(ask('sort', { level: 1 })).rejects.toMatchObject({
      cause: { message: expect.stringContaining('checkAttributes: false') },
    });
    expect(await ask('sort', { level: 1 }, { checkAttributes: false })).toBe(true);
  });
});

it('judges by a mapping alone, and gives no exact condition', async () => {
  const mapping = {
    type: 'document',
    id: { field: 'key', type: 'number' },
    attributes: { owner: 'author.name' },
  };
  const ruleFor = (action) => cerbos(grpcClient(server), { action, mapping, plan: true });
  const posts = ['alice', 'bob'].map((name, key) => ({ key, author: { name } }));
  await expectFiltered(ruleFor('read'), posts, ended([posts[0]]));
  for (const rule of [ruleFor('read'), not(ruleFor('read'))]) {
    for (const authentication of [alice, admin, anonymous])
      await expect(conditionOf(rule, { authentication })).rejects.toEqual(misuse(/widen: true/));
  }
  const widened = [admin, anonymous].map(async (authentication) => {
    const condition = await conditionOf(ruleFor('read'), { authentication, widen: true });
    return toSql(condition, { dialect: 'postgres', columns: {} }).text;
  });
  expect(await Promise.all(widened)).toEqual(['TRUE', 'FALSE']);
});

it('sends a deeply nested element alone', async () => {
  const nested = range(150).reduce<object>((inner) => ({ inner }), {});
  audit();
  const rule = cerbos(grpcClient(server), read);
  await expectFiltered(rule, [{ ...docs[3], nested }, docs[0]], ended([docs[0]]), {
    onError: 'drop',
  });
});

it("sends auxData, for Cerbos's policies to read", async () => {
  const rule = cerbos(grpcClient(server), {
    action: 'preview',
    resource: (doc) => ({ ...resource(doc), policyVersion: 'v2' }),
    auxData: async ({ name }) => {
      const claims = new SignJWT({ tier: name === 'alice' ? 'gold' : 'free' });
      return {
        jwt: { token: await claims.setProtectedHeader({ alg: 'HS256' }).sign(randomBytes(32)) },
      };
    },
  });
  const answers = [alice, bob].map((authentication) => can(rule, docs[0], { authentication }));
  expect(await Promise.all(answers)).toEqual([true, false]);
});

describe.each([
  ['gRPC', grpcClient],
  ['HTTP', ({ url }) => new HTTP(url)],
])('a client over %s', (_, clientOf) => {
  const retry = { attempts: 3, delayMs: 1 };
  const auxData = () => ({ jwts: { user: { token: 'a' } } });

  it('repeats a request that found no server, and not one that Cerbos refused', async () => {
    const nowhere = `127.0.0.1:${await freePort()}`;
    for (const [at, count] of [
      [server, 1],
      [{ url: `http://${nowhere}`, grpc: nowhere }, 3],
    ]) {
      const client = clientOf(at);
      const calls = vi.spyOn(client, 'checkResources');
      const rule = cerbos(client, { ...read, retry, auxData: () => ({ jwt: { token: 'bad' } }) });
      await expect(can(rule, docs[0])).rejects.toMatchObject({ code: 'RULE_FAILED' });
      expect(calls).toHaveBeenCalledTimes(count);
    }
  });

  it('refuses jwts if the server or the client would drop them', async () => {
    const client = clientOf(server);
    const ask = () => can(cerbos(client, { ...read, auxData }), docs[0], { authentication: alice });
    await expect(ask()).rejects.toMatchObject({ cause: misuse(/Upgrade it to 0.55/) });
    vi.spyOn(client, 'serverInfo').mockResolvedValue({ version: '0.55.0' });
    await expect(ask()).rejects.toMatchObject({ cause: misuse(/Upgrade the client/) });
  });
});

it("asks AuthZEN's single endpoint, and sees a schema violation there too", async () => {
  const rule = authzen(
    { url: `${server.url}/access/v1/evaluation` },
    { ...read, resource: (doc) => ({ ...resource(doc), type: 'invoice' }) },
  );
  const invoices = [{ id: 1 }, { id: 2, paid: true }, { id: 3, paid: false }];
  audit();
  await expectFiltered(rule, invoices, ended([invoices[1]]), { onError: 'drop' });
  await expectFiltered(not(rule), invoices, ended([invoices[2]]), { onError: 'drop' });
});

it('keeps a service and a user of one id apart in a shared AuthZEN batch', async () => {
  const rule = overAuthzen(server, {
    shared: true,
    coalesce: true,
    user: ({ name }) => ({ type: name === 'admin' ? 'service' : 'user', id: 42 }),
  });
  const answers = [admin, bob, admin].map((authentication) =>
    can(rule, docs[0], { authentication }),
  );
  expect(await Promise.all(answers)).toEqual([true, false, true]);
});
