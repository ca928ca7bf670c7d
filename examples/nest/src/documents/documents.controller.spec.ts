import 'reflect-metadata';
import type { Server } from 'node:http';
import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import { runWith } from 'stream-authz';
import { StreamAuthzModule } from 'stream-authz/nestjs';
import { mockUser } from 'stream-authz/testing';
import { expect, it, onTestFinished } from 'vitest';
import { AppModule } from '../app.module.js';
import { authenticate } from '../authenticate.js';
import { DocumentsController } from './documents.controller.js';
import { DocumentsModule } from './documents.module.js';
import type { Page } from './documents.service.js';
import { SharesService } from './shares.service.js';

const database = () =>
  TypeOrmModule.forRoot({
    type: 'better-sqlite3',
    database: ':memory:',
    autoLoadEntities: true,
    synchronize: true,
  });

it('asks the provider that the test puts in place of the real one', async () => {
  const module = await Test.createTestingModule({
    imports: [database(), StreamAuthzModule.forRoot({ authenticate }), DocumentsModule],
  })
    .overrideProvider(SharesService)
    .useValue({
      share: () => undefined,
      sharedWith: (reader: string, ids: number[]) => (reader === 'bob' ? ids : []),
    })
    .compile();
  onTestFinished(() => module.close());
  const controller = module.get(DocumentsController);
  const { id } = await runWith(mockUser('alice'), () => controller.create('Plan'));
  const findAs = (name: string) => runWith(mockUser(name), () => controller.findOne(id));
  expect(await findAs('bob')).toMatchObject({ title: 'Plan' });
  await expect(findAs('eve')).rejects.toMatchObject({ status: 403 });
});

it('says which module a test has forgotten', async () => {
  const builder = Test.createTestingModule({ imports: [database(), DocumentsModule] });
  await expect(builder.compile()).rejects.toThrow(/StreamAuthzModule\.forRoot/);
});

it('serves one document, pages and a feed by the one rule', async () => {
  const app = (
    await Test.createTestingModule({ imports: [AppModule] }).compile()
  ).createNestApplication();
  onTestFinished(async () => {
    (app.getHttpServer() as Server).closeAllConnections();
    await app.close();
  });
  await app.listen(0, '127.0.0.1');
  const url = `${await app.getUrl()}/documents`;
  const call = (name: string, path: string, body?: object) =>
    fetch(url + path, {
      headers: { authorization: `Bearer ${name}`, 'content-type': 'application/json' },
      ...(body && { method: 'POST', body: JSON.stringify(body) }),
    });
  const feed = await call('bob', '/feed');
  for (let id = 1; id <= 50; id++)
    await call('alice', '', { title: `Report ${id}`, readers: id % 2 === 0 ? ['bob'] : [] });

  const statuses = [await call('bob', '/1'), await call('bob', '/2'), await call('', '/2')];
  expect(statuses.map(({ status }) => status)).toEqual([403, 200, 401]);
  const first = (await (await call('bob', '')).json()) as Page;
  const second = (await (await call('bob', `?after=${first.next ?? ''}`)).json()) as Page;
  expect([first.items.length, second.items.map(({ id }) => id), second.next]).toEqual([
    20,
    [42, 44, 46, 48, 50],
    undefined,
  ]);
  let text = '';
  for await (const chunk of feed.body ?? [])
    if ((text += Buffer.from(chunk as Uint8Array).toString()).includes('Report 50')) break;
  expect(text.match(/Report \d+/g)).toEqual(
    Array.from({ length: 25 }, (_, index) => `Report ${index * 2 + 2}`),
  );
});
