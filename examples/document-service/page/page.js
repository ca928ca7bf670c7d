/* global AbortSignal, document, fetch, URLSearchParams */
import { liveCopy } from 'stream-authz/client';

const copyOf = (id) => document.getElementById(id).content.firstElementChild.cloneNode(true);
const nameOf = (user) => user[0].toUpperCase() + user.slice(1);

/** One user's column. All that comes from the server is set as text. */
function showList(user, other) {
  const section = copyOf('user');
  const [list, log, status, session] = ['ul', '.log', '.status', '.session'].map((selector) =>
    section.querySelector(selector),
  );
  const items = new Map();
  const headers = { authorization: `Bearer ${user}` };
  let copy;

  async function post(path, query) {
    const options = {
      signal: AbortSignal.timeout(5000),
      method: 'POST',
      headers,
    };
    const response = await fetch(`${path}?${new URLSearchParams(query)}`, options).catch(
      () => undefined,
    );
    note(`POST ${path}: ${response?.status ?? 'no answer'}`);
  }

  function note(text) {
    log.prepend(Object.assign(document.createElement('li'), { textContent: text }));
    log.children[3]?.remove();
  }

  function itemFor({ id }) {
    const item = copyOf('document');
    const form = item.querySelector('form');
    form.onsubmit = (event) => {
      event.preventDefault();
      void post('/rename', { id, title: form.elements.title.value });
      form.reset();
    };
    for (const action of ['share', 'unshare']) {
      item.querySelector(`.${action}`).onclick = () => post(`/${action}`, { id, reader: other });
    }
    item.style.order = id;
    return list.appendChild(item);
  }

  function show({ status: state, entities }) {
    for (const [key, item] of items) {
      if (entities.has(key)) continue;
      note(`${item.querySelector('.title').textContent} has left the list`);
      item.remove();
      items.delete(key);
    }
    for (const [key, value] of entities) {
      const item = items.get(key) ?? items.set(key, itemFor(value)).get(key);
      item.querySelector('.title').textContent = value.title;
      item.querySelector('.owner').textContent = `by ${nameOf(value.owner)}`;
      for (const control of item.querySelectorAll('[data-needs]'))
        control.hidden = !value.may[control.dataset.needs];
      item.querySelector('.notes').textContent = value.notes ? `Notes: ${value.notes}` : '';
    }
    status.textContent = state === 'denied' ? 'signed out' : state;
    session.textContent = state === 'denied' ? 'Sign in' : 'Sign out';
  }

  function connect() {
    copy?.close();
    copy = liveCopy('/live', { headers });
    copy.subscribe(show);
  }

  session.onclick = () =>
    copy.snapshot().status === 'denied'
      ? post('/sign-in', { name: user }).then(connect)
      : post('/sign-out');
  section.querySelector('h2').textContent = nameOf(user);
  section.id = user;
  document.querySelector('main').append(section);
  // A browser opens six connections to a host, and a hidden tab's streams would use them up.
  document.addEventListener('visibilitychange', () => (document.hidden ? copy.close() : connect()));
  connect();
}

showList('alice', 'bob');
showList('bob', 'alice');
