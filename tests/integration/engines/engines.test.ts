// OpenFGA and SpiceDB have no packaged server: their official clients talk to stand-ins here.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { promisify } from 'node:util';
import { v1 } from '@authzed/authzed-node';
import { AbilityBuilder, createMongoAbility, subject } from '@casl/ability';
import { Metadata, Server, ServerCredentials, status } from '@grpc/grpc-js';
import { OpenFgaClient } from '@openfga/sdk';
import mongoose from 'mongoose';
import { NEVER, Subject } from 'rxjs';
import { allOf, authorize, can, liveAuthentication, not, runWith } from 'stream-authz';
import { authzen } from 'stream-authz/authzen';
import { casl } from 'stream-authz/casl';
import { cerbos } from 'stream-authz/cerbos';
import { openfga } from 'stream-authz/openfga';
import { liveView } from 'stream-authz/rxjs';
import { spicedb } from 'stream-authz/spicedb';
import { mockUser } from 'stream-authz/testing';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import {
  audit,
  expectCancellation,
  expectFiltered,
  finished,
  jsonServer,
} from '../../support/engines.js';
import { ended, failedAfter, kinds, misuse, range } from '../../support/kinds.js';
import { alice, bob } from '../../support/users.js';

// Every stand-in reads a resource's id as its script: `yes…` and the user's own name grant.
const read = { action: 'read', resource: (id) => ({ type: 'doc', id }), maxWaitMs: 50 };
const grants = (id, user) => id.startsWith('yes') || id === user;

async function fakeOpenFga(options) {
  const { url, requests } = await jsonServer(({ checks }) => {
    const ids = checks.map((check) => check.correlation_id);
    const valid = ids.every((id) => /^[\w-]{1,36}$/.test(id)) && new Set(ids).size === ids.length;
    if (!valid || checks.length > (options?.maxSize ?? 50))
      return [400, { code: 'validation_error' }];
    if (checks[0].tuple_key.object === 'doc:hang') return undefined;
    const entries = checks
      .toReversed()
      .flatMap(({ correlation_id, tuple_key: { object, user } }) => {
        if (object === 'doc:missing') return [];
        const error = object === 'doc:error' ? { input_error: 'validation_error' } : undefined;
        return [[correlation_id, { allowed: grants(object.slice(4), user.slice(5)), error }]];
      });
    return [200, { result: Object.fromEntries(entries) }];
  });
  const client = new OpenFgaClient({ apiUrl: url, storeId: '01ARZ3NDEKTSV4RRFFQ69G5FAV' });
  // JSON objects put numeric keys in order, so the order is upset again past the client.
  const batchCheck = client.batchCheck.bind(client);
  client.batchCheck = async (...args) => ({ result: (await batchCheck(...args)).result.reverse() });
  return {
    requests,
    sizes: () => requests.map(({ body }) => body.checks.length),
    rule: openfga(client, { ...read, ...options }),
  };
}

async function fakeSpiceDb(options, upset = (pairs) => pairs, failure = () => undefined) {
  const [requests, server] = [[], new Server()];
  const method = {
    path: '/authzed.api.v1.PermissionsService/CheckBulkPermissions',
    requestDeserialize: (bytes) => v1.CheckBulkPermissionsRequest.fromBinary(bytes),
    responseSerialize: (reply) => Buffer.from(v1.CheckBulkPermissionsResponse.toBinary(reply)),
  };
  const pairOf = (request) => {
    const [id, user] = [request.resource.objectId, request.subject.object.objectId];
    if (id === 'error')
      return {
        request,
        response: { oneofKind: 'error', error: { code: 9, message: 'no', details: [] } },
      };
    if (id === 'missing') return { request, response: { oneofKind: undefined } };
    const permissionship = { conditional: 3, unspecified: 0 }[id] ?? (grants(id, user) ? 2 : 1);
    return { request, response: { oneofKind: 'item', item: { permissionship } } };
  };
  const check = (call, reply) => {
    const seen = { body: call.request, closed: false };
    requests.push(seen);
    call.on('cancelled', () => (seen.closed = true));
    const ids = call.request.items.flatMap(({ resource, subject }) => [
      resource.objectId,
      subject.object.objectId,
    ]);
    const error = failure(requests.length);
    if (error) reply(error);
    else if (!ids.every((id) => /^([\w/|=+-]+|\*)$/.test(id)))
      reply({ code: status.INVALID_ARGUMENT });
    else if (ids[0] !== 'hang') reply(null, { pairs: upset(call.request.items.map(pairOf)) });
  };
  server.addService({ check: method }, { check });
  const port = await promisify(server.bindAsync).call(
    server,
    '127.0.0.1:0',
    ServerCredentials.createInsecure(),
  );
  const client = v1.NewClient(
    'token',
    `127.0.0.1:${port}`,
    v1.ClientSecurity.INSECURE_PLAINTEXT_CREDENTIALS,
  );
  onTestFinished(() => {
    client.close();
    server.forceShutdown();
  });
  return {
    requests,
    sizes: () => requests.map(({ body }) => body.items.length),
    client,
    rule: spicedb(client, { ...read, ...options }),
  };
}

async function fakeAuthzen(options) {
  const { url, requests } = await jsonServer(({ evaluations }) => {
    const [first] = evaluations.map(({ resource }) => resource.id);
    if (first === 'hang') return undefined;
    if (/^\d{3}$/.test(first)) return [Number(first), {}];
    if (first === 'single') return [200, { decision: true }];
    if (first === 'short') return [200, { evaluations: [{ decision: true }] }];
    const scripted = {
      error: { decision: false, context: { error: { status: 500 } } },
      missing: {},
      text: { decision: 'true' },
      conditional: { decision: true, context: { obligations: [{ type: 'step-up' }] } },
    };
    return [
      200,
      {
        evaluations: evaluations.map(
          ({ resource: { id }, subject }) => scripted[id] ?? { decision: grants(id, subject.id) },
        ),
      },
    ];
  });
  const rule = authzen(
    { url: `${url}/pdp/`, headers: { authorization: 'Bearer service' } },
    { ...read, ...options },
  );
  return { requests, sizes: () => requests.map(({ body }) => body.evaluations.length), rule };
}

describe.each([
  [
    'OpenFGA',
    fakeOpenFga,
    50,
    ['error', 'missing'],
    ['*', 'a:b', 'eng#member', 'a b', 'a'.repeat(508)],
  ],
  [
    'SpiceDB',
    fakeSpiceDb,
    10_000,
    ['error', 'missing', 'conditional', 'unspecified'],
    ['*', 'a:b', 'eng#member', 'a b', 'a@b', 'yes\n'],
  ],
  ['AuthZEN', fakeAuthzen, 50, ['error', 'missing', 'conditional', 'text'], ['yes\uD800']],
])('%s', (_, start, limit, undecided, unsafeIds) => {
  it("batches up to the engine's limit, and keeps order", async () => {
    const { rule, sizes } = await start({ maxWaitMs: 5000 });
    const ids = range(limit + 2).map((index) => `${index % 3 === 0 ? 'yes' : 'no'}${index}`);
    await expectFiltered(rule, ids, ended(ids.filter((id) => id.startsWith('yes'))));
    // An async iterable, which comes second, starts with smaller batches.
    expect(
      sizes()
        .slice(0, 2)
        .sort((a, b) => a - b),
    ).toEqual([2, limit]);
    expect(Math.max(...sizes())).toBe(limit);
  });

  it('asks once about 1,000 questions with 10 resources, for each user', async () => {
    const { rule, sizes } = await start({ shared: true, coalesce: true });
    const ids = range(1000).map((index) => ['alice', 'bob', ...range(8).map(String)][index % 10]);
    const answers = [alice, bob].map((authentication) =>
      Promise.all(ids.map((id) => can(rule, id, { authentication }))),
    );
    expect(await Promise.all(answers)).toEqual(
      ['alice', 'bob'].map((name) => ids.map((id) => id === name)),
    );
    expect(sizes()).toEqual([20]);
  });

  it('keeps questions about one resource apart if their actions differ', async () => {
    const resource = () => ({ type: 'doc', id: 'yes' });
    const { rule, sizes } = await start({ coalesce: true, resource, action: (name) => name });
    const actions = ['read', 'edit', 'read'];
    await Promise.all(actions.map((action) => can(rule, action, { authentication: alice })));
    expect(sizes()).toEqual([2]);
  });

  it('coalesces the questions of one tick', async () => {
    const { rule, sizes } = await start({ coalesce: true });
    const answers = ['yes', 'no', 'yes2'].map((id) => can(rule, id, { authentication: alice }));
    expect([await Promise.all(answers), sizes()]).toEqual([[true, false, true], [3]]);
  });

  it.each(undecided)('fails only the element whose item is %s, under not too', async (id) => {
    const [{ rule }, events] = [await start(), audit()];
    await expectFiltered(rule, ['yes1', id, 'yes2'], failedAfter(['yes1'], 'RULE_FAILED'));
    await expectFiltered(rule, ['yes1', id, 'yes2', 'yes2'], ended(['yes1', 'yes2', 'yes2']), {
      onError: 'drop',
    });
    await expectFiltered(not(rule), ['no', id], ended(['no']), { onError: 'drop' });
    expect(events.filter(({ type }) => type === 'denied')).toEqual([]);
  });

  it.each([...unsafeIds, ''])('never sends %j as an id of a resource or a user', async (id) => {
    const { rule, sizes } = await start({
      user: ({ principal }) => ({ id: principal ?? 'alice' }),
    });
    audit();
    await expectFiltered(rule, [id, 'yes'], ended(['yes']), { onError: 'drop' });
    await expectFiltered(rule, ['yes'], failedAfter([], 'RULE_FAILED'), {
      authentication: mockUser({ principal: id }),
    });
    expect(sizes()).toEqual([1, 1]);
  });

  it('shares one call between users', async () => {
    const { rule, sizes } = await start({ shared: true });
    const [{ source, consume, postFilter }] = kinds;
    const input = source();
    const runs = [alice, bob].map((authentication) =>
      consume(postFilter(rule, { authentication })(input.stream)),
    );
    input.emit('alice', 'bob');
    input.complete();
    expect([await Promise.all(runs.map(finished)), sizes()]).toMatchObject([
      [ended(['alice']), ended(['bob'])],
      [4],
    ]);
  });

  it('cancels the request', async () => {
    const { rule, requests } = await start();
    await expectCancellation(rule, 'hang', requests);
  });

  it('sends the context', async () => {
    const { rule, requests } = await start({
      context: (id, { name }) => ({ marker: `${name}-${id}`, gone: undefined }),
    });
    await authorize(rule, 'yes', { authentication: alice });
    expect(JSON.stringify(requests[0].body)).toContain('alice-yes');
  });
});

it('asks OpenFGA and SpiceDB for fresh answers unless told otherwise, and keeps the SDK from splitting', async () => {
  const engines = [
    await fakeOpenFga({ maxSize: 60 }),
    await fakeOpenFga({ consistency: 'fast' }),
    await fakeSpiceDb(),
    await fakeSpiceDb({ consistency: 'fast' }),
  ];
  for (const { rule } of engines)
    await expectFiltered(
      rule,
      range(60).map((id) => `no${id}`),
      ended([]),
    );
  expect(
    engines.map(
      ({ requests: [{ body }] }) => body.consistency.requirement?.oneofKind ?? body.consistency,
    ),
  ).toEqual(['HIGHER_CONSISTENCY', 'MINIMIZE_LATENCY', 'fullyConsistent', 'minimizeLatency']);
  expect(engines[0].sizes()[0]).toBe(60);
});

it("keeps a request under OpenFGA's 616,448 bytes, and sends a larger check alone", async () => {
  const context = (id) => ({ text: 'é'.repeat(id === 'yes7' ? 400_000 : 10_000) });
  const { rule, requests } = await fakeOpenFga({ context });
  const ids = range(50).map((index) => `${index % 2 ? 'yes' : 'no'}${index}`);
  await expectFiltered(rule, ids, ended(ids.filter((id) => id.startsWith('yes'))));
  const tooLarge = requests.filter(({ body }) => Buffer.byteLength(JSON.stringify(body)) > 616_448);
  expect(tooLarge.map(({ body }) => body.checks.length)).toEqual([1, 1]);
  expect(requests).toHaveLength(8);
});

describe('AuthZEN', () => {
  it("sends the service's credentials and asks for every evaluation", async () => {
    const { rule, requests } = await fakeAuthzen();
    await authorize(rule, 'yes', { authentication: alice });
    expect(requests).toMatchObject([
      {
        path: '/pdp/access/v1/evaluations',
        headers: { authorization: 'Bearer service' },
        body: {
          options: { evaluations_semantic: 'execute_all' },
          evaluations: [
            {
              subject: { type: 'user', id: 'alice', properties: { roles: ['USER'] } },
              action: { name: 'read' },
            },
          ],
        },
      },
    ]);
  });

  it("fails on a user's attribute that the roles would replace", async () => {
    const { rule } = await fakeAuthzen({ user: () => ({ attributes: { roles: ['SUSPENDED'] } }) });
    await expect(can(rule, 'yes')).rejects.toMatchObject({
      cause: { message: expect.stringContaining('Return { roles }') },
    });
  });

  it.each(['401', '403', '500', 'single', 'short'])(
    'takes the reply %s as a failure, not a decision',
    async (id) => {
      await expectFiltered(
        (await fakeAuthzen()).rule,
        [id, 'yes'],
        failedAfter([], 'RULE_FAILED', { status: 500 }),
      );
    },
  );
});

it('fails a Cerbos item that is invalid, misplaced or has no effect', async () => {
  const result = (id, rest) => ({
    resource: { kind: 'doc', id },
    actions: { read: 'EFFECT_ALLOW' },
    validationErrors: [],
    ...rest,
  });
  const results = [
    result('a'),
    result('b', { validationErrors: [{}] }),
    result('other'),
    result('d', { actions: {} }),
  ];
  const rule = cerbos({ checkResources: async () => ({ results }) }, read);
  audit();
  await expectFiltered(rule, ['a', 'b', 'c', 'd'], ended(['a']), { onError: 'drop' });
  await expectFiltered(not(rule), ['a', 'b', 'c', 'd'], ended([]), { onError: 'drop' });
  await expectFiltered(rule, ['a'], failedAfter([], 'RULE_FAILED'));
});

describe('CASL', () => {
  const abilityFor = ({ name }) => {
    const { can, cannot, build } = new AbilityBuilder(createMongoAbility);
    can('read', 'Doc', { owner: name });
    cannot('read', 'Doc', { locked: true }).because('locked');
    return build();
  };
  const options = { action: 'read', resource: () => ({ type: 'Doc' }) };

  it('decides synchronously, on frozen elements, with one ability a stream', () => {
    const [{ consume, postFilter, from }] = kinds;
    const [build, docs] = [
      vi.fn(abilityFor),
      ['alice', 'bob'].map((owner) => Object.freeze({ owner })),
    ];
    expect(
      consume(postFilter(casl(build, options), { authentication: alice })(from(docs))),
    ).toMatchObject(ended([docs[0]]));
    expect(build).toHaveBeenCalledTimes(1);
  });

  const mine = { id: 1, owner: 'alice' };

  it('builds one ability for the rules of a call, and another for the next call', async () => {
    const build = vi.fn(abilityFor);
    const rule = allOf(casl(build, options), casl(build, options));
    await runWith(alice, async () => {
      expect([await can(rule, mine), build.mock.calls.length]).toEqual([true, 1]);
      build.mockImplementation(() => createMongoAbility([]));
      expect(await can(rule, mine)).toBe(false);
    });
  });

  it('with perUser, builds one for each authentication, and another after an update', async () => {
    const build = vi.fn((user) =>
      user.authorities.length > 0 ? abilityFor(user) : createMongoAbility([]),
    );
    const [rule, live] = [casl(build, { ...options, perUser: true }), liveAuthentication(alice)];
    const ask = (authentication) => can(rule, mine, { authentication });
    const answers = [await ask(live), await ask(live), await ask(bob)];
    live.update(mockUser({ name: 'alice', roles: [] }));
    expect([...answers, await ask(live)]).toEqual([true, true, false, false]);
    expect(build).toHaveBeenCalledTimes(3);
  });

  it("builds another at a live view's recheck", async () => {
    const [build, recheck, seen] = [vi.fn(abilityFor), new Subject(), []];
    const view = liveView(casl(build, options), {
      authentication: alice,
      key: ({ id }) => id,
      load: () => [mine],
      recheck,
    });
    const subscription = NEVER.pipe(view).subscribe(({ type }) => seen.push(type));
    await vi.waitFor(() => expect(seen).toContain('set'));
    build.mockImplementation(() => createMongoAbility([]));
    recheck.next();
    await vi.waitFor(() => expect(seen).toContain('remove'));
    subscription.unsubscribe();
  });

  it("leaves the element unchanged, and passes on a rule's reason", async () => {
    const doc = { owner: 'alice', locked: true };
    await expect(
      authorize(casl(abilityFor, options), doc, { authentication: alice }),
    ).rejects.toMatchObject({ reason: 'locked' });
    expect(Reflect.ownKeys(doc)).toEqual(['owner', 'locked']);
  });

  it.each(['Doc', undefined, null, Object])(
    'never takes a condition as met for %o',
    async (element) => {
      await expectFiltered(casl(abilityFor, options), [element], failedAfter([], 'RULE_FAILED'));
    },
  );
});

describe('CASL on a Mongoose document', () => {
  const Post = mongoose.model(
    'Post',
    new mongoose.Schema({
      owner: mongoose.Types.ObjectId,
      deletedAt: Date,
      meta: { lockedBy: String, note: String },
      flags: { type: Map, of: Boolean },
      members: [{ user: String, leftAt: Date }],
    }),
  );
  const owner = new mongoose.Types.ObjectId();
  const posts = [
    { owner, deletedAt: new Date(1), meta: { lockedBy: 'bob' }, flags: { hidden: true } },
    { owner, deletedAt: null, meta: { lockedBy: null }, members: [{ user: 'ann', leftAt: null }] },
    { meta: { lockedBy: 'ann' }, members: [{ user: 'ann', leftAt: new Date(1) }, { user: 'bob' }] },
  ].map((fields) => new Post(fields));

  it.each([
    { deletedAt: null },
    { deletedAt: { $ne: null } },
    { deletedAt: { $exists: true } },
    { owner: String(owner), deletedAt: null },
    { 'meta.lockedBy': null },
    { 'meta.note': null },
    { 'flags.hidden': true },
    { members: { $elemMatch: { user: 'ann', leftAt: null } } },
    { 'members.0.leftAt': { $exists: true } },
  ])('decides %j as CASL does on the plain data', async (conditions) => {
    const ability = createMongoAbility([{ action: 'read', subject: 'Post', conditions }]);
    const rule = casl(() => ability, { action: 'read', mapping: { type: 'Post' } });
    const plain = posts.map((post) => subject('Post', post.toObject({ flattenMaps: true })));
    expect(await Promise.all(posts.map((post) => can(rule, post)))).toEqual(
      plain.map((post) => ability.can('read', post)),
    );
  });

  describe('that was not loaded as it is stored', () => {
    const ref = { type: mongoose.Types.ObjectId, ref: 'Writer' };
    const Writer = mongoose.model('Writer', new mongoose.Schema({ banned: Boolean }));
    const Story = mongoose.model(
      'Story',
      new mongoose.Schema({
        secret: Boolean,
        author: ref,
        editors: [ref],
        meta: { locked: Boolean, note: String, by: ref, author: String },
        notes: [{ by: ref, text: String }],
      }),
    );
    const id = String(owner);
    const writer = { _id: owner, banned: true };
    const stored = {
      secret: true,
      author: owner,
      editors: [owner],
      meta: { by: owner, author: 'ann' },
      notes: [{ by: owner }],
    };
    const selected = (projection) => Story.hydrate(stored, projection);
    // Only the driver's answer is replaced, so Mongoose's own `populate` runs.
    const populated = (path, found = [writer], select?) => {
      Writer.collection.find = () => ({ toArray: async () => found });
      return Story.hydrate(stored).populate({ path, select });
    };
    const pushed = async () => {
      const story = await populated('editors', [writer]);
      story.editors.push(new Writer({ _id: 'a'.repeat(24) }));
      return story;
    };
    const ask = (rules, story, attributes?) => {
      const ability = createMongoAbility(
        rules.map((rule) => ({ action: 'read', subject: 'S', ...rule })),
      );
      return can(
        casl(() => ability, { action: 'read', mapping: { type: 'S', attributes } }),
        story,
      );
    };

    it.each([
      [{ author: id }, () => populated('author')],
      [{ author: { $in: [owner] } }, () => populated('author', [])],
      [{ author: id }, () => new Story({ author: new Writer(writer) })],
      [{ editors: id }, () => populated('editors')],
      [{ editors: 'a'.repeat(24) }, pushed],
      [{ 'author.banned': true }, () => populated('author')],
      [{ 'author._id': id }, () => populated('author')],
      [{ 'author._id': id }, () => selected()],
      [{ secret: true }, () => selected({ secret: 1 })],
      [{ 'meta.author': 'ann' }, () => populated('author')],
      [{ 'meta.author': 'ann' }, () => selected({ 'meta.author': 1 })],
      [{ 'notes.0.by': id }, () => selected({ 'notes.by': 1 })],
    ])('matches %j, in a can and in a cannot', async (conditions, load) => {
      const story = await load();
      expect(await ask([{ conditions }], story)).toBe(true);
      expect(await ask([{}, { conditions, inverted: true }], story)).toBe(false);
    });

    it.each([
      [{ secret: true }, /Select "secret"/, () => selected({ author: 1 })],
      [{ secret: true }, /Select "secret"/, () => selected({ secret: 0 })],
      [{ 'meta.locked': true }, /Select "meta.locked"/, () => selected({ 'meta.note': 1 })],
      [
        { notes: { $elemMatch: { by: id } } },
        /Select "notes.by"/,
        () => selected({ 'notes.text': 1 }),
      ],
      [
        { 'author.banned': true },
        /Select "banned"/,
        () => populated('author', [{ _id: owner }], '_id'),
      ],
      [{ 'author.banned': true }, /Populate it before/, () => selected()],
      [{ 'meta.by': id }, /Populate it after/, () => populated('meta.by', [])],
      [{ 'notes.by': id }, /Populate it after/, () => populated('notes.by', [])],
      [{ author: id }, /'author._id'/, () => ({ author: writer })],
      [{ editors: id }, /'author._id'/, () => ({ editors: [writer] })],
      [{ by: id }, /Populate it after/, () => populated('author', []), { by: 'author' }],
      [
        { hidden: true },
        /Select "secret"/,
        () => selected({ author: 1 }),
        { hidden: { field: 'secret', whenNull: 'missing' } },
      ],
    ])('fails on %j with %s', async (conditions, fix, load, attributes?) => {
      const asked = ask([{}, { conditions, inverted: true }], await load(), attributes);
      await expect(asked).rejects.toMatchObject({ cause: { message: expect.stringMatching(fix) } });
    });
  });
});

it.each([
  [() => cerbos({}, read), /cerbos client/],
  [
    () => cerbos({ checkResources: vi.fn() }, { ...read, shared: true }),
    /cerbos options: .*"shared"/,
  ],
  [() => openfga({ batchCheck: vi.fn() }, { ...read, consistency: 'eventual' }), /'full', 'fast'/],
  [
    () => cerbos({ checkResources: vi.fn(), planResources: vi.fn() }, { ...read, plan: true }),
    /mapping in place of resource/,
  ],
  [
    () => cerbos({ checkResources: vi.fn() }, { action: 'read', mapping: { type: 'doc' } }),
    /mapping id/,
  ],
  [() => cerbos({ checkResources: vi.fn() }), /cerbos options/],
  [() => authzen({ url: 'http://127.0.0.1' }), /authzen options/],
  [() => spicedb(undefined, read), /spicedb client/],
  [() => authzen('http://127.0.0.1', read), /\{ url \}/],
  [() => authzen({ url: 'http://127.0.0.1' }, { resource: read.resource }), /authzen action/],
  [() => casl(createMongoAbility(), read), /abilityFor/],
])('refuses %s', (attempt, message) => {
  expect(attempt).toThrow(misuse(message));
});

describe.each([
  ['OpenFGA', fakeOpenFga],
  ['SpiceDB', fakeSpiceDb],
  ['AuthZEN', fakeAuthzen],
])('what is sent to %s', (_, start) => {
  it("has each element's action", async () => {
    const { rule, requests } = await start({ action: (id) => `use_${id}` });
    await authorize(rule, 'yes');
    expect(JSON.stringify(requests[0].body)).toContain('use_yes');
  });

  it('may have no context', async () => {
    expect(await can((await start({ context: () => undefined })).rule, 'yes')).toBe(true);
  });

  it('never names a stranger as a user could be named', async () => {
    const { rule } = await start();
    expect(await can(rule, 'anonymous')).toBe(false);
    const asGuest = (level) => ({ authentication: mockUser({ name: 'guest', level }) });
    expect(await can(rule, 'guest', asGuest('anonymous'))).toBe(false);
    expect(await can(rule, 'guest', asGuest('full'))).toBe(true);
    const impostor = { authentication: mockUser('stream-authz=anonymous') };
    await expect(can(rule, 'yes', impostor)).rejects.toMatchObject({ code: 'RULE_FAILED' });
  });

  class Facts {
    get locked() {
      return true;
    }
  }
  class Serialized extends Facts {
    constructor(json) {
      super();
      Object.defineProperty(this, 'toJSON', { value: () => json });
    }
  }

  it.each([
    [{ resource: (id) => ({ type: 'doc', id, attr: { locked: true } }) }, /"attr"/],
    [{ user: () => ({ role: 'SUSPENDED' }) }, /"role"/],
    [{ context: () => ({ facts: new Facts() }) }, /getters, such as "locked"/],
    [{ context: () => new Facts() }, /getters, such as "locked"/],
    [{ context: () => ({ facts: [new Serialized({})] }) }, /getters, such as "locked"/],
    [{ context: () => ({ locked: () => true }) }, /"locked" is not/],
  ])('leaves nothing out: %#', async (options, message) => {
    const { rule, requests } = await start(options);
    await expect(can(rule, 'yes')).rejects.toMatchObject({
      cause: { message: expect.stringMatching(message) },
    });
    expect(requests).toEqual([]);
  });

  it('may be an instance whose toJSON loses no getter', async () => {
    const context = () => ({ a: new Serialized({ locked: true }), b: new Serialized('text') });
    expect(await can((await start({ context })).rule, 'yes')).toBe(true);
  });

  it.each([async () => ({ id: 'bob' }), () => ({ roles: 'ADMIN' })])(
    'fails on the user %s',
    async (user) => {
      await expectFiltered((await start({ user })).rule, ['yes'], failedAfter([], 'RULE_FAILED'));
    },
  );
});

describe('OpenFGA', () => {
  it('takes an item with no decision as a failure', async () => {
    const { url } = await jsonServer(() => [200, { result: { 0: {}, 1: { allowed: false } } }]);
    const client = new OpenFgaClient({ apiUrl: url, storeId: '01ARZ3NDEKTSV4RRFFQ69G5FAV' });
    audit();
    await expectFiltered(not(openfga(client, read)), ['a', 'b'], ended(['b']), { onError: 'drop' });
  });

  it("takes ids up to the API's limits", async () => {
    const { rule } = await fakeOpenFga();
    const [longest, authentication] = ['yes'.padEnd(252, 'é'), mockUser('u'.repeat(507))];
    const expected = failedAfter([longest], 'RULE_FAILED');
    await expectFiltered(rule, [longest, `${longest}é`], expected, { authentication });
  });
});

describe('SpiceDB', () => {
  it('matches answers by the request that they repeat', async () => {
    const upset = (pairs) =>
      pairs.toReversed().map((pair, i) => (i ? pair : { response: pair.response }));
    const { rule } = await fakeSpiceDb({}, upset);
    audit();
    await expectFiltered(rule, ['yes1', 'no', 'no2', 'yes2'], ended(['yes1']), { onError: 'drop' });
  });

  it("works on the client's promises, through a timeout too", async () => {
    const rule = spicedb((await fakeSpiceDb()).client.promises, read);
    await expect(can(rule, 'hang', { timeoutMs: 50 })).rejects.toMatchObject({ code: 'TIMEOUT' });
    await expectFiltered(rule, ['yes', 'no'], ended(['yes']));
  });

  it('keeps a request under 4 MiB, and a context past its limit to itself', async () => {
    const context = (id) => ({ text: 'x'.repeat(id === 'yes7' ? 5000 : 2000) });
    const { rule, sizes } = await fakeSpiceDb({ context, maxWaitMs: 5000 });
    const ids = range(2500).map((index) => `yes${index}`);
    await expectFiltered(rule, ids, ended(ids));
    expect(
      sizes()
        .slice(0, 3)
        .map((size) => size === 1),
    ).toEqual([false, true, false]);
  });
});

describe('an AuthZEN endpoint', () => {
  it.each([
    ['/tenant/evaluations/', 1],
    ['/v2/batch', 2],
  ])('is asked at %s as given', async (path, tries) => {
    const { url, requests } = await jsonServer(() =>
      requests.at(-1).path === `${path}?v=1`
        ? [200, { evaluations: [{ decision: true }] }]
        : [404, {}],
    );
    await expectFiltered(authzen({ url: `${url}${path}?v=1` }, read), ['a'], ended(['a']));
    expect(requests).toHaveLength(tries + 1);
  });

  it.each([
    [{ reason: 'a viewer' }, 'a viewer'],
    [{ reason_admin: { 403: 'policy 7' }, reason_user: { 403: 'no' } }, { 403: 'no' }],
    [{ reason_admin: { 403: 'policy 7' } }, undefined],
  ])('gives the reason in %j', async (context, reason) => {
    const { url } = await jsonServer(() => [200, { evaluations: [{ decision: false, context }] }]);
    await expect(authorize(authzen({ url }, read), 'a')).rejects.toMatchObject({ reason });
  });
});

describe('an AuthZEN service with only the single endpoint', () => {
  const start = (
    status = 404,
    answer = ({ resource }) => [200, { decision: grants(resource.id) }],
  ) =>
    jsonServer((body, { path }) =>
      path === '/pdp/access/v1/evaluation' ? answer(body) : [status, {}],
    );

  it.each([
    ['/pdp', 404, 2],
    ['/pdp/access/v1/evaluations', 405, 1],
    ['/pdp/access/v1/evaluations', 501, 1],
    ['/pdp/access/v1/evaluation', 404, 0],
  ])('is found from %s after a %i, once', async (path, status, misses) => {
    const { url, requests } = await start(status);
    const ids = range(30).map((index) => `${index % 3 ? 'no' : 'yes'}${index}`);
    await expectFiltered(authzen({ url: url + path }, read), ids, ended(ids.filter(grants)));
    expect(requests).toHaveLength(misses + 60);
    expect(requests.at(-1).body).toMatchObject({
      subject: { id: 'alice' },
      action: { name: 'read' },
    });
  });

  it('fails only the element whose request failed', async () => {
    const { url } = await start(404, ({ resource }) => [
      resource.id === 'bad' ? 400 : 200,
      { decision: true },
    ]);
    audit();
    const rule = authzen({ url: `${url}/pdp` }, read);
    await expectFiltered(rule, ['bad', 'a', 'b'], ended(['a', 'b']), { onError: 'drop' });
  });

  it('has ten requests in flight, and sends no more after a Retry-After', async () => {
    const { url, requests } = await start(404, () => [429, {}, { 'retry-after': '60' }]);
    const rule = authzen({ url: `${url}/pdp/access/v1/evaluation` }, read);
    await expectFiltered(rule, range(50), failedAfter([], 'RULE_FAILED'));
    expect(requests).toHaveLength(20);
  });

  it('is not assumed of a service whose batch endpoint has answered', async () => {
    const replies = [[200, { evaluations: [{ decision: true }] }]];
    const { url, requests } = await jsonServer(() => replies.shift() ?? [404, {}]);
    const rule = authzen({ url }, read);
    await authorize(rule, 'a');
    await expect(can(rule, 'a')).rejects.toMatchObject({ code: 'RULE_FAILED' });
    expect(requests).toHaveLength(2);
  });
});

describe('retry', () => {
  const retry = { attempts: 3, delayMs: 1 };
  const storeId = '01ARZ3NDEKTSV4RRFFQ69G5FAV';
  const OVER_HTTP = {
    AuthZEN: {
      ruleAt: (url) => authzen({ url: `${url}/evaluations` }, { ...read, retry }),
      idsOf: ({ evaluations }) => evaluations.map(({ resource }) => resource.id),
      replyOf: (errors) => ({
        evaluations: errors.map((error) => ({ decision: !error, context: { error } })),
      }),
      passing: [{ status: 504 }, { status: 429 }],
      lasting: [{ status: 404 }, { message: 'no status' }],
    },
    OpenFGA: {
      ruleAt: (apiUrl) => openfga(new OpenFgaClient({ apiUrl, storeId }), { ...read, retry }),
      idsOf: ({ checks }) => checks.map(({ tuple_key }) => tuple_key.object.slice(4)),
      replyOf: (errors) => ({
        result: { ...errors.map((error) => (error ? { error } : { allowed: true })) },
      }),
      passing: [
        { internal_error: 'deadline_exceeded' },
        { input_error: 'validation_error', message: 'throttled: context deadline exceeded' },
      ],
      lasting: [
        { input_error: 'validation_error', message: "relation 'doc#read' not found" },
        { input_error: 'authorization_model_resolution_too_complex' },
      ],
    },
  };

  describe.each(Object.entries(OVER_HTTP))(
    'of %s',
    (_, { ruleAt, idsOf, replyOf, passing, lasting }) => {
      it.each([
        [400, 1],
        [401, 1],
        [403, 1],
        [422, 1],
        [408, 3],
        [429, 3],
        [503, 3],
      ])('after a %i makes %i requests in all', async (status, count) => {
        const { url, requests } = await jsonServer(() => [status, {}]);
        await expect(can(ruleAt(url), 'a')).rejects.toMatchObject({ code: 'RULE_FAILED' });
        expect(requests).toHaveLength(count);
      });

      it('repeats a request whose reply is cut off', async () => {
        let count = 0;
        const server = createServer((_, response) => {
          count++;
          response.write('{', () => response.destroy());
        });
        await once(server.listen(0, '127.0.0.1'), 'listening');
        onTestFinished(() => void server.close());
        const rule = ruleAt(`http://127.0.0.1:${server.address().port}`);
        await expect(can(rule, 'a')).rejects.toMatchObject({ code: 'RULE_FAILED' });
        expect(count).toBe(3);
      });

      it.each([() => '1', () => new Date(Date.now() + 2000).toUTCString()])(
        'waits for the Retry-After %s',
        async (header) => {
          const times = [];
          const { url } = await jsonServer(() =>
            times.push(Date.now()) === 1
              ? [429, {}, { 'retry-after': header() }]
              : [200, replyOf([undefined])],
          );
          expect(await can(ruleAt(url), 'a', { timeoutMs: 60_000 })).toBe(true);
          expect(times[1] - times[0]).toBeGreaterThan(950);
        },
      );

      it.each(['120', 'Fri, 01 Jan 2100 00:00:00 GMT', 'Fri Jan  1 00:00:00 2100'])(
        'fails at once if the Retry-After %s is past the timeout',
        async (header) => {
          const { url, requests } = await jsonServer(() => [503, {}, { 'retry-after': header }]);
          const asked = can(ruleAt(url), 'a', { timeoutMs: 60_000 });
          await expect(asked).rejects.toMatchObject({ code: 'RULE_FAILED' });
          expect(requests).toHaveLength(1);
        },
      );

      it('repeats only the items that timed out or were throttled', async () => {
        const errors = {
          once: [passing[0]],
          twice: [...passing],
          bad: [lasting[0]],
          worse: [lasting[1]],
        };
        const { url, requests } = await jsonServer((body) => [
          200,
          replyOf(idsOf(body).map((id) => errors[id]?.shift())),
        ]);
        const [{ consume, postFilter, from }] = kinds;
        const ids = ['once', 'a', 'bad', 'twice', 'worse'];
        audit();
        const run = consume(postFilter(ruleAt(url), { onError: 'drop' })(from(ids)));
        expect(await finished(run)).toMatchObject(ended(['once', 'a', 'twice']));
        expect(requests.map(({ body }) => idsOf(body))).toEqual([
          ids,
          ['once', 'twice'],
          ['twice'],
        ]);
      });
    },
  );

  it("repeats OpenFGA's 422 for throttling", async () => {
    const { url, requests } = await jsonServer(() => [422, { code: 'throttled_timeout_error' }]);
    await expect(can(OVER_HTTP.OpenFGA.ruleAt(url), 'a')).rejects.toThrow();
    expect(requests).toHaveLength(3);
  });

  const retryAfter = new Metadata();
  retryAfter.set('retry-after', '3600');

  it.each([
    [{ code: status.INVALID_ARGUMENT }, 1],
    [{ code: status.UNAUTHENTICATED }, 1],
    [{ code: status.PERMISSION_DENIED }, 1],
    [{ code: status.FAILED_PRECONDITION }, 1],
    [{ code: status.RESOURCE_EXHAUSTED, details: 'received message larger than max' }, 1],
    [{ code: status.RESOURCE_EXHAUSTED, metadata: retryAfter }, 1],
    [{ code: status.RESOURCE_EXHAUSTED }, 3],
    [{ code: status.UNAVAILABLE }, 3],
  ])("after SpiceDB's %j makes %i requests in all", async (error, count) => {
    const { rule, requests } = await fakeSpiceDb({ retry }, undefined, () => error);
    await expect(can(rule, 'yes')).rejects.toMatchObject({ cause: { code: error.code } });
    expect(requests).toHaveLength(count);
  });

  it('repeats only the items that SpiceDB timed out or throttled', async () => {
    const errors = {
      yesSlow: [{ code: 4, message: '' }],
      yesBusy: [{ code: 8, message: 'too many requests' }],
      yesDeep: [{ code: 8, message: 'max depth exceeded' }],
    };
    const upset = (pairs) =>
      pairs.map((pair) => {
        const error = errors[pair.request.resource.objectId]?.shift();
        return error
          ? { ...pair, response: { oneofKind: 'error', error: { ...error, details: [] } } }
          : pair;
      });
    const { rule, sizes } = await fakeSpiceDb({ retry }, upset);
    const [{ consume, postFilter, from }] = kinds;
    audit();
    const ids = ['yes', 'error', ...Object.keys(errors)];
    const run = consume(postFilter(rule, { onError: 'drop' })(from(ids)));
    expect(await finished(run)).toMatchObject(ended(['yes', 'yesSlow', 'yesBusy']));
    expect(sizes()).toEqual([5, 2]);
  });
});

describe("OpenFGA's contextualTuples", () => {
  const tuple = { user: 'user:alice', relation: 'member', object: 'team:red' };

  it('go with each check', async () => {
    const condition = { name: 'before', context: { day: 1 } };
    const contextualTuples = (id, { name }) =>
      id === 'no' ? undefined : [{ ...tuple, user: `user:${name}`, condition }];
    const { rule, requests } = await fakeOpenFga({ contextualTuples });
    await expectFiltered(rule, ['yes', 'no'], ended(['yes']));
    expect(requests[0].body.checks.map((check) => check.contextual_tuples)).toEqual([
      { tuple_keys: [{ ...tuple, condition }] },
      undefined,
    ]);
  });

  it('are part of the question, where two elements are one resource', async () => {
    const { rule, sizes } = await fakeOpenFga({
      resource: () => ({ type: 'doc', id: 'yes' }),
      contextualTuples: (team) => [{ ...tuple, object: `team:${team}` }],
    });
    await expectFiltered(rule, ['red', 'blue'], ended(['red', 'blue']));
    expect(sizes()).toEqual([2, 2]);
  });

  it.each([
    [tuple],
    [Promise.resolve([])],
    [[{ ...tuple, object: 'team:red team' }]],
    [[{ ...tuple, user: undefined }]],
    [[{ ...tuple, conditions: {} }]],
    [Array(101).fill(tuple)],
  ])('fail only their element if they are not valid: %#', async (tuples) => {
    const { rule, sizes } = await fakeOpenFga({
      contextualTuples: (id) => (id === 'yes' ? [] : tuples),
    });
    audit();
    await expectFiltered(rule, ['yesBad', 'yes'], ended(['yes']), { onError: 'drop' });
    expect(sizes()).toEqual([1, 1]);
  });
});

describe("SpiceDB's ZedTokens", () => {
  const requirementOf = ({
    body: {
      consistency: { requirement },
    },
  }) => requirement.atLeastAsFresh?.token ?? requirement.oneofKind;

  it('are read for each call', async () => {
    const tokens = [undefined, 'first', v1.ZedToken.create({ token: 'second' })];
    const { rule, requests } = await fakeSpiceDb({ consistency: () => tokens[requests.length] });
    for (let call = 0; call < 3; call++) await authorize(rule, 'yes');
    expect(requests.map(requirementOf)).toEqual(['fullyConsistent', 'first', 'second']);
  });

  it('each get a request, also for one resource', async () => {
    const { rule, requests } = await fakeSpiceDb({
      resource: ({ id }) => ({ type: 'doc', id }),
      consistency: ({ token }) => token,
    });
    const docs = [
      { id: 'yes1', token: 'old' },
      { id: 'yes1', token: 'new' },
      { id: 'yes2', token: 'old' },
    ];
    await expectFiltered(rule, docs, ended(docs));
    const sent = requests.slice(0, 2).map((each) => [requirementOf(each), each.body.items.length]);
    expect(Object.fromEntries(sent)).toEqual({ old: 2, new: 1 });
  });

  it('may not be promised', async () => {
    const { rule } = await fakeSpiceDb({ consistency: async () => 'token' });
    await expect(can(rule, 'yes')).rejects.toMatchObject({
      cause: { message: expect.stringContaining('no Promise') },
    });
  });
});

describe("Cerbos's jwts", () => {
  const jwts = { user: { token: 'a' }, device: { token: 'b', keySetId: 'devices' } };
  const results = [
    { resource: { kind: 'doc', id: 'a' }, actions: { read: 'EFFECT_ALLOW' }, validationErrors: [] },
  ];
  const ask = (auxData, sent = []) => {
    const client = {
      serverInfo: async () => ({ version: '0.55.0' }),
      checkResources: async (request) => ({ results, sent: sent.push({ ...request.auxData }) }),
    };
    return can(cerbos(client, { ...read, auxData: () => auxData }), 'a');
  };

  it('reach a client and a server that know them', async () => {
    const sent = [];
    expect([await ask({ jwts }, sent), sent]).toEqual([true, [{ jwts }]]);
  });

  it.each([{ jwts, jwt: jwts.user }, { token: 'a' }])('are refused as %j', async (auxData) => {
    await expect(ask(auxData)).rejects.toMatchObject({ cause: misuse(/would drop/) });
  });
});
