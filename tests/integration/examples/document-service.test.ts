import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { call, documentsOf } from '../../../examples/document-service/client.js';
import { Database } from '../../../examples/document-service/database.js';
import { serve } from '../../../examples/document-service/server.js';
import { documentService } from '../../../examples/document-service/service.js';
import { script } from '../../support/processes.js';

let database, service, server, url;
beforeAll(async () => {
  database = await Database.open(100_000);
  service = documentService(database);
  ({ server, url } = await serve(service));
});
afterAll(async () => {
  server.closeAllConnections();
  server.close();
  await database.close();
});

it('prints what each user received, and the queries it took', async () => {
  const output = await script('examples/document-service/main.ts');
  expect(output).toMatch(/one by one +5000 +10000 /);
  expect(Number(/batched +5000 +(\d+)/.exec(output)[1])).toBeLessThan(150);
  expect(output).toMatch(
    /one by one +40 +\d{4} +\d{4} .*\nbatched +40 +\d{4} +\d{2,3} .*\npushed down +40 +41 +2 /,
  );
  expect(output).toMatch(/admin +200 +10000 +Roadmap, Budget, Salaries, Menu\n/);
  expect(output).toMatch(/alice +200 +5000 +Roadmap, Menu\n/);
  expect(output).toMatch(/bob +200 +2000 +Budget, Menu\n/);
  expect(output).toMatch(/guest +403 +0 +-\n\(nobody\) +401 +0 +-/);
  expect(output).toMatch(
    /writes +set Plan, notes: Draft +-\nshares +- +set Plan, notes: \(hidden\)\nunshares +- +remove/,
  );
});

it.each(['/feed', '/export', '/live', '/documents'])(
  '%s refuses before the headers',
  async (path) => {
    const responses = await Promise.all([call(url + path), call(url + path, 'guest')]);
    expect(responses.map(({ status }) => status)).toEqual([401, 403]);
  },
);

it.each(['/feed', '/export'])('%s frees its source when the client disconnects', async (path) => {
  const documents = documentsOf(await call(url + path, 'admin'));
  if (path === '/feed') await call(`${url}/documents`, 'carol', 'POST');
  await documents.next();
  expect(service.openSources()).toBe(1);
  await documents.return();
  await vi.waitFor(() => expect(service.openSources()).toBe(0), 5000);
});

it('pages through a list, and answers 400 to a cursor of another user', async () => {
  const first = await (await call(`${url}/documents`, 'dave')).json();
  const [own, foreign] = await Promise.all(
    ['dave', 'bob'].map((user) => call(`${url}/documents?after=${first.next}`, user)),
  );
  expect([(await own.json()).items[0].id, foreign.status]).toEqual([8200, 400]);
});

it('keeps a live list by what Postgres tells, and lets only the owner change a document', async () => {
  const post = async (path, user = 'alice') => (await call(url + path, user, 'POST')).status;
  const { id } = await (
    await call(`${url}/documents?title=Plan&notes=Mine`, 'alice', 'POST')
  ).json();
  const events = documentsOf(await call(`${url}/live`, 'dave'));
  const next = async () => (await events.next()).value;
  const seen = (title) => ({
    type: 'set',
    key: id,
    value: { id, owner: 'alice', title, may: { edit: false, share: false } },
  });
  expect([await next(), await next()]).toEqual([{ type: 'reset' }, { type: 'ready' }]);
  for (const path of [
    `/share?id=${id}&reader=dave`,
    `/rename?id=${id}&title=a`,
    '/delete?id=1e99',
  ]) {
    expect(await post(path, 'dave')).toBe(403);
  }
  expect([await post(`/share?id=${id}&reader=dave`), await next()]).toEqual([204, seen('Plan')]);
  expect([await post(`/rename?id=${id}&title=Two`), await next()]).toEqual([204, seen('Two')]);
  await post(`/unshare?id=${id}&reader=dave`);
  expect(await next()).toEqual({ type: 'remove', key: id });
  await post(`/rename?id=${id}&title=Secret`);
  await post(`/rename?id=${id}&title=Three`);
  // Events keep their order, so this one shows that the two before it were withheld.
  await post('/documents?title=Own', 'dave');
  expect(await next()).toMatchObject({ value: { title: 'Own' } });
  await post(`/share?id=${id}&reader=dave`);
  expect(await next()).toEqual(seen('Three'));
  await post(`/delete?id=${id}`);
  expect(await next()).toEqual({ type: 'remove', key: id });
  await events.return();
});

it.each(['/export', '/documents'])("%s shows notes to a document's owner alone", async (path) => {
  const first = async (user) => {
    const elements = documentsOf(await call(url + path, user));
    const { value } = await elements.next();
    await elements.return();
    return value.items?.[0] ?? value;
  };
  expect(['notes' in (await first('carol')), 'notes' in (await first('admin'))]).toEqual([
    true,
    false,
  ]);
});

it('answers 400 to a text that is missing, too long or not storable', async () => {
  for (const query of [
    'title=%20',
    `title=${'a'.repeat(201)}`,
    'title=a%00b',
    'title=caf%E9',
    'title=a&reader=%00',
  ]) {
    expect((await call(`${url}/documents?${query}`, 'alice', 'POST')).status).toBe(400);
  }
});
