import { parseArgs } from 'node:util';
import { count } from 'ix/asynciterable';
import { createAuthentication, explain, type LiveEvent } from 'stream-authz';
import { call, documentsOf } from './client.js';
import { Database, type Doc } from './database.js';
import { canRead } from './rules.js';
import { seed } from './seed.js';
import { serve } from './server.js';
import { documentService } from './service.js';

const DOCUMENTS = 10_000;
const { values: flags } = parseArgs({ options: { serve: { type: 'boolean' } } });

const database = await Database.open(DOCUMENTS);
const { server, url } = await serve(documentService(database));

function printTable(rows: (string | number)[][]): void {
  const width = (column: number): number =>
    Math.max(...rows.map((row) => String(row[column]).length));
  const lines = rows.map((row) => row.map((cell, column) => String(cell).padEnd(width(column))));
  console.log(`${lines.map((line) => line.join('   ').trimEnd()).join('\n')}\n`);
}

async function compareBatching(): Promise<void> {
  const rows: (string | number)[][] = [
    [`Alice exports ${DOCUMENTS}`, 'Received', 'Permission queries', 'Time'],
  ];
  for (const [label, query] of [
    ['one by one', '?one-by-one'],
    ['batched', ''],
  ] as const) {
    const [queries, start] = [database.grantQueries, performance.now()];
    const received = await count(documentsOf(await call(`${url}/export${query}`, 'alice')));
    const time = `${Math.round(performance.now() - start)} ms`;
    rows.push([label, received, database.grantQueries - queries, time]);
  }
  printTable(rows);
}

async function comparePaging(): Promise<void> {
  const rows: (string | number)[][] = [
    ["Dave's first page", 'Received', 'Rows read', 'Queries', 'Time'],
  ];
  const queries = (): number => database.pageQueries + database.grantQueries;
  for (const [label, query] of [
    ['one by one', '?way=one-by-one'],
    ['batched', '?way=batched'],
    ['pushed down', ''],
  ] as const) {
    const [read, asked, start] = [database.rowsRead, queries(), performance.now()];
    const { items } = (await (await call(`${url}/documents${query}`, 'dave')).json()) as {
      items: unknown[];
    };
    const time = `${Math.round(performance.now() - start)} ms`;
    rows.push([label, items.length, database.rowsRead - read, queries() - asked, time]);
  }
  printTable(rows);
}

async function titlesUntil(last: string, feed: Response): Promise<string> {
  const titles = [];
  for await (const { title } of documentsOf(feed)) {
    titles.push(title);
    if (title === last) break;
  }
  return titles.join(', ') || '-';
}

async function compareUsers(): Promise<void> {
  const visits = [];
  for (const user of ['admin', 'alice', 'bob', 'guest', undefined]) {
    const exported = await count(documentsOf(await call(`${url}/export`, user)));
    visits.push({ user, exported, feed: await call(`${url}/feed`, user) });
  }
  for (const query of [
    'Roadmap&reader=alice',
    'Budget&reader=bob',
    'Salaries',
    'Menu&reader=alice&reader=bob',
  ]) {
    await call(`${url}/documents?title=${query}`, 'carol', 'POST');
  }
  const rows: (string | number)[][] = [['User', 'Status', 'Export', 'Live feed']];
  for (const { user, exported, feed } of visits) {
    rows.push([user ?? '(nobody)', feed.status, exported, await titlesUntil('Menu', feed)]);
  }
  printTable(rows);
}

async function next(events: AsyncGenerator<LiveEvent<Partial<Doc>>>): Promise<string> {
  const event = (await events.next()).value as LiveEvent<Partial<Doc>>;
  if (event.type !== 'set') return event.type;
  return `set ${event.value.title ?? ''}, notes: ${event.value.notes ?? '(hidden)'}`;
}

async function followLists(): Promise<void> {
  const open = async (user: string): Promise<AsyncGenerator<LiveEvent<Partial<Doc>>>> => {
    const events = documentsOf<LiveEvent<Partial<Doc>>>(await call(`${url}/live`, user));
    while ((await next(events)) !== 'ready');
    return events;
  };
  const [alice, bob] = [await open('alice'), await open('bob')];
  const asAlice = (path: string): Promise<Response> => call(url + path, 'alice', 'POST');
  const { id } = (await (await asAlice('/documents?title=Plan&notes=Draft')).json()) as Doc;
  const rows = [
    ['Alice', 'Her live list', "Bob's"],
    ['writes', await next(alice), '-'],
  ];
  await asAlice(`/share?id=${id}&reader=bob`);
  rows.push(['shares', '-', await next(bob)]);
  await asAlice(`/unshare?id=${id}&reader=bob`);
  rows.push(['unshares', '-', await next(bob)]);
  await Promise.all([alice.return(undefined), bob.return(undefined)]);
  printTable(rows);
}

async function explainDenial(): Promise<void> {
  const [doc] = (await database.page(6, 1)) as [Doc];
  const authentication = createAuthentication({ name: 'bob', roles: ['USER'] });
  console.log(`Why can Bob not see document ${doc.id}?`);
  console.log(String(await explain(canRead(database), doc, { authentication })));
}

if (flags.serve) {
  await seed(database);
  console.log(`Open ${url} for Alice's and Bob's live lists. Or, as admin, alice, bob, carol, dave or guest
(the first keeps running, so give it a terminal of its own):
  curl -N -H 'Authorization: Bearer bob' ${url}/live
  curl -X POST -H 'Authorization: Bearer carol' '${url}/documents?title=Hello&reader=bob'
  curl -H 'Authorization: Bearer dave' ${url}/documents
  curl -H 'Authorization: Bearer bob' ${url}/export`);
} else {
  await compareBatching();
  await comparePaging();
  await compareUsers();
  await followLists();
  await explainDenial();
  server.closeAllConnections();
  server.close();
  await database.close();
}
