// Needs Chromium. With SCREENSHOT set, it writes the README's picture there.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { afterAll, afterEach, beforeAll, beforeEach, expect, it } from 'vitest';
import { Database } from '../../../examples/document-service/database.js';
import { seed } from '../../../examples/document-service/seed.js';
import { serve } from '../../../examples/document-service/server.js';
import { documentService } from '../../../examples/document-service/service.js';
// The page is bundled from the build.

const executablePath =
  process.env.CHROMIUM ??
  process.env.PATH.split(delimiter)
    .map((folder) => join(folder, 'chromium'))
    .find(existsSync);

let browser, database, service, server, page, faults;
beforeAll(async () => {
  if (!executablePath) throw new Error('Install chromium, or set CHROMIUM to its path.');
  browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
});
afterAll(() => browser?.close());

const until = (read) => expect.poll(read, { timeout: 15_000 });
const texts = (selector) => () => page.locator(selector).allTextContents();
const titles = (user) => async () => (await texts(`#${user} .title`)()).sort();
const item = (user, hasText) => page.locator(`#${user} ul > li`, { hasText });
const click = (within, name) => within.getByRole('button', { name, exact: true }).click();

beforeEach(async () => {
  database = await Database.open(10);
  await seed(database);
  service = documentService(database);
  const served = await serve(service);
  ({ server } = served);
  page = await browser.newPage({ viewport: { width: 960, height: 530 } });
  faults = [];
  page.on('pageerror', (error) => faults.push(error));
  await page.goto(served.url);
  await until(texts('.status')).toEqual(['live', 'live']);
});
afterEach(async () => {
  await page.close();
  await until(service.openSources).toBe(0);
  server.close().closeAllConnections();
  await database.close();
  expect(faults).toEqual([]);
});

it('shows each user their own documents, and notes to the owner alone', async () => {
  expect([await titles('alice')(), await titles('bob')()]).toEqual([
    ['Offsite', 'Roadmap', 'Salaries'],
    ['Offsite', 'Roadmap'],
  ]);
  expect(await item('alice', 'Roadmap').textContent()).toContain('Q3 will slip');
  expect(await page.locator('#bob').innerHTML()).not.toMatch(/Q3|Salaries/);
});

it("shows buttons by each document's flags", async () => {
  const buttons = (user) => item(user, 'Roadmap').getByRole('button').count();
  expect([await buttons('alice'), await buttons('bob')]).toEqual([3, 0]);
});

it('shares and unshares', async () => {
  await click(item('alice', 'Salaries'), 'Share');
  await until(titles('bob')).toEqual(['Offsite', 'Roadmap', 'Salaries']);
  await click(item('alice', 'Roadmap'), 'Unshare');
  await until(titles('bob')).toEqual(['Offsite', 'Salaries']);
  expect(await titles('alice')()).toHaveLength(3);
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });
});

it("gives up a hidden tab's connections, and catches up when it is shown", async () => {
  // Headless Chromium never hides a tab by itself.
  const setHidden = (hidden) =>
    page.evaluate(`Object.defineProperty(document, 'hidden', { value: ${hidden}, configurable: true });
      document.dispatchEvent(new Event('visibilitychange'))`);
  await setHidden(true);
  await until(service.openSources).toBe(0);
  await database.revoke(11, 'bob');
  await setHidden(false);
  await until(titles('bob')).toEqual(['Offsite']);
});

it('catches up after a restart of the server, with what was unshared while it was away', async () => {
  const { port } = server.address();
  server.close().closeAllConnections();
  await until(texts('.status')).toEqual(['reconnecting', 'reconnecting']);
  await database.revoke(11, 'bob');
  ({ server } = await serve(service, port));
  await until(texts('.status')).toEqual(['live', 'live']);
  expect([await titles('alice')(), await titles('bob')()]).toEqual([
    ['Offsite', 'Roadmap', 'Salaries'],
    ['Offsite'],
  ]);
  await click(page.locator('#bob'), 'Sign out');
  await until(texts('.status')).toEqual(['live', 'signed out']);
});

it('keeps an edited title as text', async () => {
  const title = '<img src=x onerror=alert(1)> & "Zoë" 😀 ?a=b#c';
  await item('alice', 'Roadmap').getByLabel('New title').fill(title);
  await click(item('alice', 'Roadmap'), 'Edit');
  await until(titles('bob')).toEqual([title, 'Offsite']);
  expect(await page.locator('img').count()).toBe(0);
});

it("empties a signed-out user's list, and no EventSource of theirs keeps reconnecting", async () => {
  // One with no handler at all, which only the server's 401 can stop.
  await page.evaluate("globalThis.bare = new EventSource('/live?token=bob')");
  await until(() => page.evaluate('bare.readyState')).toBe(1);
  const statuses = [];
  server.on('request', ({ url }, response) => {
    if (url.startsWith('/live')) response.on('close', () => statuses.push(response.statusCode));
  });
  await click(page.locator('#bob'), 'Sign out');
  await until(texts('.status')).toEqual(['live', 'signed out']);
  expect(await titles('bob')()).toEqual([]);
  await until(() => page.evaluate('bare.readyState')).toBe(2);
  // The other is the page's `liveCopy`, which tries once more in case its cookie has been renewed.
  await until(() => statuses).toEqual([401, 401]);

  await click(page.locator('#bob'), 'Sign in');
  await until(titles('bob')).toEqual(['Offsite', 'Roadmap']);
});
