// `liveCopy` under real React, against a real server.
import { createServer } from 'node:http';
import { Window } from 'happy-dom';
import { createElement, StrictMode, useEffect, useState, useSyncExternalStore } from 'react';
import { renderToString } from 'react-dom/server';
import { Subject } from 'rxjs';
import { createAuthentication, isAuthenticated, runWith } from 'stream-authz';
import { liveCopy } from 'stream-authz/client';
import { send, sse } from 'stream-authz/http';
import { liveView } from 'stream-authz/rxjs';
import { afterEach, beforeEach, expect, it, onTestFinished, vi } from 'vitest';
import { listen } from '../../support/ports.js';

// Only the DOM is happy-dom's. `fetch` and its streams stay Node's.
const window = new Window();
Object.assign(globalThis, { window, document: window.document });
vi.stubGlobal('navigator', window.navigator);
const { createRoot, hydrateRoot } = await import('react-dom/client');

const until = (read) => expect.poll(read, { timeout: 20_000, interval: 5 });
let url, changes, requests, logged, container;

beforeEach(async () => {
  [changes, requests, logged] = [new Subject(), [], vi.spyOn(console, 'error')];
  container = window.document.createElement('div');
  const load = () => [{ id: 1, title: `load ${requests.length}` }];
  const server = createServer(({ url: path, headers }, response) => {
    requests.push(path);
    if (path === '/moved') return void response.writeHead(307, { location: '/live' }).end();
    if (path === '/expired') return void response.writeHead(302, { location: '/sign-in' }).end();
    if (path === '/sign-in') return void response.setHeader('content-type', 'text/html').end('<p>');
    const expiresAt = Number(headers.authorization) || undefined;
    const view = changes.pipe(liveView(isAuthenticated(), { key: ({ id }) => id, load }));
    void runWith(createAuthentication({ name: 'ann', expiresAt }), () => send(sse(view), response));
  });
  onTestFinished(() => server.close().closeAllConnections());
  url = await listen(server);
});
afterEach(() => expect(logged.mock.calls).toEqual([]));

function List({ copy }) {
  const { status, entities } = useSyncExternalStore(
    copy.subscribe,
    copy.snapshot,
    copy.serverSnapshot,
  );
  return createElement(
    'p',
    null,
    `${status}:${[...entities.values()].map(({ title }) => title).join()};`,
  );
}
const strictly = (...children) => createElement(StrictMode, null, ...children);

function render(...children) {
  const root = createRoot(container);
  onTestFinished(() => root.unmount());
  root.render(strictly(...children));
  return root;
}

it('renders on a server with no request, and hydrates a copy that is live already', async () => {
  const copy = liveCopy(`${url}/live`);
  const page = strictly(createElement(List, { copy }));
  container.innerHTML = renderToString(page);
  await fetch(`${url}/sign-in`);
  expect([container.textContent, requests]).toEqual(['loading:;', ['/sign-in']]);
  onTestFinished(copy.subscribe(() => undefined));
  await until(() => copy.snapshot().status).toBe('live');
  const onRecoverableError = vi.fn();
  const root = hydrateRoot(container, page, { onRecoverableError });
  await until(() => container.textContent).toBe('live:load 2;');
  expect(onRecoverableError).not.toHaveBeenCalled();
  root.unmount();
});

it('gives two components one connection, until the last has gone', async () => {
  const list = createElement(List, { copy: liveCopy(`${url}/live`) });
  const root = render(list, list);
  await until(() => container.textContent).toBe('live:load 1;live:load 1;');
  root.render(strictly(list, null));
  await until(() => container.textContent).toBe('live:load 1;');
  changes.next({ id: 2, title: 'new' });
  await until(() => container.textContent).toBe('live:load 1,new;');
  root.render(null);
  await until(() => changes.observed).toBe(false);
  root.render(strictly(list));
  await until(() => container.textContent).toBe('live:load 2;');
});

it("survives StrictMode's call of a clean-up that closes it", async () => {
  function Owner() {
    const [copy] = useState(() => liveCopy(`${url}/live`));
    useEffect(() => copy.close, [copy]);
    return List({ copy });
  }
  const root = render(createElement(Owner));
  await until(() => container.textContent).toMatch(/^live:load/);
  root.render(null);
  await until(() => changes.observed).toBe(false);
});

it('outlives token after token', async () => {
  const headers = () => ({
    authorization: String(Date.now() + (requests.length < 2 ? 1500 : 1e6)),
  });
  render(createElement(List, { copy: liveCopy(`${url}/live`, { headers }) }));
  await until(() => container.textContent).toBe('live:load 3;');
});

it('follows a redirect to the view, and is denied by one to a sign-in page', async () => {
  const lists = ['moved', 'expired'].map((path) =>
    createElement(List, { copy: liveCopy(`${url}/${path}`) }),
  );
  render(...lists);
  await until(() => container.textContent).toMatch(/^live:load \d;denied:;$/);
});
