/* global AbortSignal, document, EventSource, fetch, URLSearchParams */
const copyOf = (id) => document.getElementById(id).content.firstElementChild.cloneNode(true);
const nameOf = (user) => user[0].toUpperCase() + user.slice(1);

/** One user's column. All that comes from the server is set as text. */
function showList(user, other) {
  const section = copyOf('user');
  const [list, log, status, session] = ['ul', '.log', '.status', '.session'].map((selector) =>
    section.querySelector(selector),
  );
  const items = new Map();
  let source;

  async function post(path, query) {
    const options = {
      signal: AbortSignal.timeout(5000),
      method: 'POST',
      headers: { authorization: `Bearer ${user}` },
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

  function itemFor({ id, owner }) {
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
    if (owner !== user) form.remove();
    item.style.order = id;
    return list.appendChild(item);
  }

  function apply({ type, key, value }) {
    if (type === 'set') {
      const item = items.get(key) ?? items.set(key, itemFor(value)).get(key);
      item.querySelector('.title').textContent = value.title;
      item.querySelector('.owner').textContent = `by ${nameOf(value.owner)}`;
      item.querySelector('.notes').textContent = value.notes ? `Notes: ${value.notes}` : '';
    } else if (type === 'remove') {
      items.get(key).remove();
      items.delete(key);
    } else status.textContent = 'live';
  }

  /** Nothing keeps the list right while the stream is down, and a new stream sends all of it. */
  function reset(state) {
    items.clear();
    list.replaceChildren();
    status.textContent = state;
    session.textContent = source.readyState === EventSource.CLOSED ? 'Sign in' : 'Sign out';
  }

  function connect() {
    source?.close();
    source = new EventSource(`/live?token=${user}`);
    reset('loading');
    source.onmessage = ({ data }) => {
      note(data);
      apply(JSON.parse(data));
    };
    source.onerror = ({ data }) => {
      if (data) note(data);
      if (data && JSON.parse(data).status < 500) source.close();
      reset(source.readyState === EventSource.CLOSED ? 'signed out' : 'reconnecting');
    };
  }

  session.onclick = () =>
    source.readyState === EventSource.CLOSED
      ? post('/sign-in', { name: user }).then(connect)
      : post('/sign-out');
  section.querySelector('h2').textContent = nameOf(user);
  section.id = user;
  document.querySelector('main').append(section);
  // A browser opens six connections to a host, and a hidden tab's streams would use them up.
  document.addEventListener('visibilitychange', () =>
    document.hidden ? source.close() : connect(),
  );
  connect();
}

showList('alice', 'bob');
showList('bob', 'alice');
