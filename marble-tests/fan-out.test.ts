import { Subject } from 'rxjs';
import { allOf, subscribeToAudit, via, type AuditEvent, type Authentication } from 'stream-authz';
import { where } from 'stream-authz/query';
import { fanOut } from 'stream-authz/rxjs';
import { mockUser, together } from 'stream-authz/testing';
import { onTestFinished } from 'vitest';
import { after, denied, promisePushSpec } from './both-kinds.js';
import { diagramsOf, ruleFailed } from './diagram.js';

interface Doc {
  id: string;
  owner: string;
}

// `b` is Bob's, and `m` is `a` after it has moved to Bob. The others are Alice's.
const doc = (id: string, owner = 'alice'): Doc => ({ id, owner });
const docs = {
  a: doc('a'),
  b: doc('b', 'bob'),
  c: doc('c'),
  d: doc('d'),
  t: doc('t'),
  m: doc('a', 'bob'),
};
const isOwner = where<Doc>(({ name }) => ({ owner: name }));
const as = (name: string): { authentication: Authentication } => ({
  authentication: mockUser(name),
});

/** The users whose rule is asked, as a marble line. */
function askedUsers(): Subject<string> {
  const asked = new Subject<string>();
  const draw = (event: AuditEvent) => 'user' in event && asked.next(event.user.charAt(0));
  onTestFinished(subscribeToAudit(draw, { grants: true }));
  return asked;
}

// The index reads a condition through a Promise, so these run under marbleTest.
const diagram = diagramsOf<Doc>({
  on: promisePushSpec,
  inputs: docs,
  guard: (source, { postFilter, backend }) =>
    fanOut(source).pipe(postFilter(allOf(isOwner, via('id', backend.each)), as('alice'))),
});

diagram('the whole rule judges each event that the index does not skip', {
  source: '-a-b-d-c---|',
  window: '^----------!',
  called: '-a---d-c',
  output: '---a-----c-|',
});

diagram('an empty source completes, and nothing is asked', {
  source: '---|',
  window: '^--!',
  called: '',
  output: '---|',
});

diagram('a source that never ends stays open', {
  source: '-',
  window: '^',
  output: '-',
});

diagram("a source's error comes after the grants ahead of it", {
  source: '-ab-c#',
  window: '^----!',
  output: '---a--(c#)',
});

diagram("a rule that throws ends its subscriber's stream", {
  source: '-a--t-c|',
  window: '^---!',
  output: '---a#',
  error: ruleFailed,
});

diagram('unsubscribing frees the source, and aborts the question', {
  source: '-a-c-a|',
  cancel: '^---!',
  window: '^---!',
  aborts: '----c',
  output: '---a',
});

promisePushSpec(
  "an event is judged only by its recipients' rules",
  ({ cold, postFilter, expectStream }) => {
    const feed = fanOut(cold('-a-b-c|', docs));
    const asked = '           -a-b-a';
    const toAlice = '         -a---c|';
    const toBob = '           ---b--|';

    expectStream(askedUsers()).toBe(asked);
    expectStream(feed.pipe(postFilter(isOwner, as('alice')))).toBe(toAlice, docs);
    expectStream(feed.pipe(postFilter(isOwner, as('bob')))).toBe(toBob, docs);
  },
);

promisePushSpec(
  'it subscribes once, from the first subscriber until the last leaves',
  ({ cold, postFilter, expectStream, expectSubscriptions }) => {
    const source = cold('-b-a-b-a-b-a|', docs);
    const alice = '      ^---!';
    const bob = '        --^-----!';
    const window = '     ^-------!';

    const feed = fanOut(source);
    expectStream(feed.pipe(postFilter(isOwner, as('alice'))), alice).toBe('---a', docs);
    expectStream(feed.pipe(postFilter(isOwner, as('bob'))), bob).toBe('-----b', docs);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

promisePushSpec(
  "one subscriber's denial ends no other's stream",
  ({ cold, postAuthorize, postFilter, expectStream, expectSubscriptions }) => {
    const source = cold('-a-b-b|', docs);
    const toAlice = '    -a-#';
    const toBob = '      ---b-b|';

    const feed = fanOut(source);
    expectStream(feed.pipe(postAuthorize(isOwner, as('alice')))).toBe(toAlice, docs, denied);
    expectStream(feed.pipe(postFilter(isOwner, as('bob')))).toBe(toBob, docs);
    expectSubscriptions(source.subscriptions).toBe('^-----!');
  },
);

diagram('postAuthorize hears of a denial, also with a filter behind it', {
  guard: (source, { postAuthorize, postFilter }) =>
    fanOut(source).pipe(postAuthorize(isOwner, as('alice')), postFilter(isOwner, as('alice'))),
  source: '-a-b-c|',
  window: '^--!',
  output: '-a-#',
  error: denied,
});

diagram('decide gives every outcome', {
  guard: (source, { decide, map }) =>
    fanOut(source).pipe(
      decide(isOwner, as('alice')),
      map(({ outcome }) => outcome),
    ),
  outputs: { g: 'granted', n: 'denied' },
  source: '-a-b|',
  window: '^---!',
  output: '-g-n|',
});

diagram('a filter behind map judges what map gives', {
  guard: (source, { postFilter, map }) =>
    fanOut(source).pipe(
      map(({ id }) => doc(id)),
      postFilter(isOwner, as('alice')),
    ),
  source: '-m|',
  window: '^-!',
  output: '-a|',
});

const key = ({ id }: Doc) => id;
const events = {
  z: { type: 'reset' },
  r: { type: 'ready' },
  s: { type: 'set', key: 'a', value: docs.a },
  x: { type: 'remove', key: 'a' },
};

diagram('a view gets the change that takes an entity away', {
  guard: (source, { liveView }) => fanOut(source).pipe(liveView(isOwner, { key, ...as('alice') })),
  outputs: { ...events, z: together(events.z, events.r) },
  source: '-a-m-m|',
  window: '^-----!',
  output: 'zs-x--|',
});

diagram('a view gets it during a load that returns the older row', {
  guard: (source, { liveView }) =>
    fanOut(source).pipe(liveView(isOwner, { key, load: () => after(4, [docs.a]), ...as('alice') })),
  outputs: events,
  source: '--m---|',
  window: '^-----!',
  output: 'z---r-|',
});
