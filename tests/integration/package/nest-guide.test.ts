// Runs the module and the controller of docs/nestjs.md on a real Nest.
import 'reflect-metadata';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Test } from '@nestjs/testing';
import { NEVER } from 'rxjs';
import { authorize, createAuthentication, isAuthenticated } from 'stream-authz';
import { liveCopy } from 'stream-authz/client';
import ts from 'typescript';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { modes } from '../../support/compile.js';
import { deferred } from '../../support/kinds.js';
import { root } from '../../support/processes.js';

const folder = join(root, '.tmp/nest-guide');
await mkdir(folder, { recursive: true });
const page = await readFile(join(root, 'docs/nestjs.md'), 'utf8');
for (const [, name, code] of page.matchAll(/^\/\/ (\S+)\.ts\n(.*?)^```/gms)) {
  const compilerOptions = { ...modes.experimental, module: 'es2022', target: 'es2022' };
  await writeFile(
    join(folder, `${name}.js`),
    ts.transpileModule(code, { compilerOptions }).outputText,
  );
}
const { AuthModule } = await import(join(folder, 'auth.module.js'));
const { DocumentsController } = await import(join(folder, 'documents.controller.js'));

let app, url, sessions, readers;
const ask = (method, path, name, signal) =>
  fetch(`${url}/${path}`, { method, headers: { authorization: name }, signal });
function follow(name) {
  const copy = liveCopy(`${url}/live`, { headers: { authorization: name } });
  copy.subscribe(() => undefined);
  return copy;
}
const stateOf = (copy) => () => [copy.snapshot().status, ...copy.snapshot().entities.keys()];

/** Sends a request whose client leaves while `step` is running. Resolves once the server knows. */
async function leaveDuring(step, method, path) {
  const [leaving, closed, original] = [new AbortController(), deferred(), globalThis[step]];
  app.getHttpServer().once('request', (_, response) => response.once('close', closed.resolve));
  vi.stubGlobal(step, async (...args) => {
    vi.stubGlobal(step, original);
    leaving.abort();
    await closed.promise;
    return original(...args);
  });
  await ask(method, path, 'ann', leaving.signal).catch(() => closed.promise);
  await new Promise(setImmediate);
}

beforeEach(async () => {
  [sessions, readers] = [new Set(['ann', 'bob']), new Set(['ann'])];
  const names = {
    verifiedSessionId: async (token) => token,
    findSession: async (name) => (sessions.has(name) ? createAuthentication({ name }) : undefined),
    deleteSessionsOf: async (name) => sessions.delete(name),
    addReader: (_, name) => authorize(isAuthenticated()).then(() => readers.add(name)),
    canRead: (_, { authentication }) => readers.has(authentication.name),
    client: { listAll: async () => [{ id: 7 }] },
    changes$: NEVER,
  };
  for (const [name, value] of Object.entries(names)) vi.stubGlobal(name, value);
  const module = Test.createTestingModule({
    imports: [AuthModule],
    controllers: [DocumentsController],
  });
  app = (await module.compile()).createNestApplication({ logger: false });
  await app.listen(0, '127.0.0.1');
  url = await app.getUrl();
});
afterEach(async () => {
  await app.close();
  vi.unstubAllGlobals();
});

it("shares a document, ends one user's view at a sign-out, and the other's at a shutdown", async () => {
  const [ann, bob] = [follow('ann'), follow('bob')];
  const until = (copy) => expect.poll(stateOf(copy), { timeout: 20_000 });
  await until(ann).toEqual(['live', 7]);
  await until(bob).toEqual(['live']);
  await ask('POST', '7/readers/bob', 'ann');
  await until(bob).toEqual(['live', 7]);
  await ask('POST', 'sign-out', 'ann');
  await until(ann).toEqual(['denied']);
  expect(stateOf(bob)()).toEqual(['live', 7]);
  const closed = app.close();
  await until(bob).toEqual(['reconnecting', 7]);
  bob.close();
  await closed;
});

it('gives a view to a client that was answered 500 while the sessions could not be read', async () => {
  const failing = vi.fn(globalThis.findSession).mockRejectedValueOnce(new Error('No database'));
  vi.stubGlobal('findSession', failing);
  const ann = follow('ann');
  await expect.poll(stateOf(ann), { timeout: 20_000 }).toEqual(['live', 7]);
  ann.close();
  expect(failing).toHaveBeenCalledTimes(2);
});

it('keeps no session for a client that left while its token was checked', async () => {
  await leaveDuring('verifiedSessionId', 'GET', 'live');
  sessions.delete('ann');
  expect((await ask('GET', 'live', 'ann')).status).toBe(401);
});

it('finishes a write whose client has left', async () => {
  await leaveDuring('addReader', 'POST', '7/readers/bob');
  expect(readers).toContain('bob');
});
