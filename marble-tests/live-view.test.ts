import { of } from 'rxjs';
import { liveAuthentication, hasRole, permitAll, via } from 'stream-authz';
import { mockUser, scriptedAuthorizer, together } from 'stream-authz/testing';
import { denied, failure, spec } from './both-kinds.js';
import { diagramsOf, ruleFailed } from './diagram.js';

interface Entity {
  id: string;
  text?: string;
  hidden?: boolean;
  deleted?: boolean;
}

// Entities a and b. `e` is a after an edit, `m` is a moved out of sight, and `d` is its deletion.
const a = { id: 'a', text: 'first' };
const b = { id: 'b', text: 'other' };
const e = { id: 'a', text: 'edited' };
const m = { id: 'a', text: 'secret', hidden: true };
const d = { id: 'a', deleted: true };
const entities: Record<string, Entity> = { a, b, e, m, d };

// A small letter sets that entity, a capital removes it, `r` is ready and `z` is reset.
const set = (value: Entity) => ({ type: 'set', key: value.id, value });
const remove = (key: string) => ({ type: 'remove', key });
const events = {
  a: set(a),
  b: set(b),
  e: set(e),
  A: remove('a'),
  B: remove('b'),
  r: { type: 'ready' },
  z: { type: 'reset' },
};

const key = ({ id }: Entity) => id;
// The diagrams show the reset that a view starts with. Most specs leave it out.
const keyed = { key, reset: false };
const isOpen = ({ hidden }: Entity) => !hidden;

// The backend denies `n`, and throws on `t`.
const diagram = diagramsOf<Entity>({
  inputs: { a, b, n: { id: 'd' }, t: { id: 't' } },
  // With nothing to load, a view is ready as soon as it has reset.
  outputs: { ...events, z: together(events.z, events.r) },
  guard: (changes, { liveView, backend }) =>
    changes.pipe(liveView(via('id', backend.each), { key })),
});

diagram('it sets each granted change, and says nothing of a denied one', {
  source: '-a-n-b---|',
  window: '^--------!',
  output: 'z--a---b-|',
});

diagram('with no changes, it resets and completes', {
  source: '---|',
  window: '^--!',
  called: '',
  output: 'z--|',
});

diagram('changes that never end keep it open', {
  source: '-',
  window: '^',
  output: 'z',
});

diagram('an error of the changes comes after the grants ahead of it', {
  source: '-a-b#',
  window: '^---!',
  output: 'z--a-(b#)',
});

diagram('a rule that throws ends the view', {
  source: '-a--t-b|',
  window: '^---!',
  output: 'z--a#',
  error: ruleFailed,
});

diagram('unsubscribing frees the changes, and aborts the question', {
  source: '-a-b-a|',
  cancel: '^---!',
  window: '^---!',
  aborts: '----b',
  output: 'z--a',
});

spec('it starts with a reset', ({ hot, cold, liveView, expectStream }) => {
  const changes = hot<Entity>('--------|');
  const rows = cold('  --a-b-|', entities);
  const output = '     z-a-b-r-|';

  expectStream(changes.pipe(liveView(isOpen, { key, load: () => rows }))).toBe(output, events);
});

spec(
  'gained: a recheck sets what is newly granted, and nothing else',
  ({ hot, signals, liveView, expectStream }) => {
    const shared = new Set(['a']);
    const recheck = signals('------s');
    const changes = hot<Entity>('    ---------|');
    const output = '         (ar)--b--|';

    recheck.subscribe(() => shared.add('b'));
    const view = liveView(({ id }) => shared.has(id), { ...keyed, recheck, load: () => [a, b] });
    expectStream(changes.pipe(view)).toBe(output, events);
  },
);

for (const load of [() => of(a, b), undefined]) {
  spec(
    `lost: a recheck removes it, ${load ? 'with' : 'without'} a load`,
    ({ hot, signals, liveView, expectStream }) => {
      const shared = new Set(['a', 'b']);
      const recheck = signals('---------s-s');
      const changes = hot('    ------ab-----|', entities);
      const output = `         ${load ? '(abr)' : '-----'}-ab-A---|`;

      recheck.subscribe(() => shared.delete('a'));
      const view = liveView(({ id }) => shared.has(id), { ...keyed, recheck, load });
      expectStream(changes.pipe(view)).toBe(output, events);
    },
  );
}

spec(
  'moved out: it is removed once, and a hidden key is never named',
  ({ hot, liveView, expectStream }) => {
    const changes = hot('-m-a-m-m-e|', entities);
    const output = '     ---a-A---e|';

    expectStream(changes.pipe(liveView(isOpen, { ...keyed }))).toBe(output, events);
  },
);

spec('deleted: it is not judged, and waits its turn', ({ hot, liveView, expectStream }) => {
  const backend = scriptedAuthorizer<Entity>({ allow: () => true, latencyMs: 3 });
  const changes = hot('-d-ad-----d|', entities);
  const asked = '      ---x';
  const output = '     ------(aA)-|';

  const view = liveView(backend.each, { ...keyed, isDeleted: ({ deleted }) => deleted === true });
  expectStream(changes.pipe(view)).toBe(output, events);
  expectStream(backend.batches).toBe(asked, { x: [a] });
});

for (const [change, output] of [
  ['e', '--e--(br)-|'],
  ['m', '-----(br)-|'],
  ['d', '-----(br)-|'],
] as const) {
  spec(
    `a change (${change}) during a load wins over the loaded row`,
    ({ hot, cold, liveView, expectStream }) => {
      const changes = hot(`--${change}-------|`, entities);
      const rows = cold('  -----(ab|)', entities);

      const view = liveView(isOpen, {
        ...keyed,
        load: () => rows,
        isDeleted: ({ deleted }) => deleted === true,
      });
      expectStream(changes.pipe(view)).toBe(output, events);
    },
  );
}

spec(
  'rechecks during a load cause one more load',
  ({ hot, cold, signals, liveView, expectStream, expectSubscriptions }) => {
    const recheck = signals('-ss-s');
    const changes = hot<Entity>('    --------------|');
    const first = cold('     --ab-|', entities);
    const second = cold('         --b-|', entities);
    const output = '         --ab-r---A----|';

    const loads = [first, second];
    const view = liveView(permitAll, { ...keyed, recheck, load: () => loads.shift() ?? [] });
    expectStream(changes.pipe(view)).toBe(output, events);
    expectSubscriptions(second.subscriptions).toBe('-----^---!');
  },
);

spec('an update of the user is a recheck', ({ hot, signals, liveView, expectStream }) => {
  const authentication = liveAuthentication(mockUser());
  const demote = signals('----u');
  const changes = hot('   -a----|', entities);
  const output = '        -a--A-|';

  demote.subscribe(() => authentication.update(mockUser({ roles: [] })));
  expectStream(changes.pipe(liveView(hasRole('USER'), { ...keyed, authentication }))).toBe(
    output,
    events,
  );
});

spec(
  'expiry ends the view, its changes and its load',
  ({ hot, cold, liveView, expectStream, expectSubscriptions }) => {
    const authentication = mockUser({ expiresAt: 4 });
    const changes = hot('-b-----e|', entities);
    const rows = cold('  --a---b|', entities);
    const window = '     ^---!';
    const output = '     -ba-#';

    const view = liveView(permitAll, { ...keyed, authentication, load: () => rows });
    expectStream(changes.pipe(view)).toBe(output, events, {
      ...denied,
      status: 401,
      reason: 'expired',
    });
    expectSubscriptions(changes.subscriptions).toBe(window);
    expectSubscriptions(rows.subscriptions).toBe(window);
  },
);

spec('a load that falls silent times out', ({ hot, cold, liveView, expectStream }) => {
  const rows = cold('--a--b', entities);
  const output = '   --a--b---#';

  const view = liveView(permitAll, { ...keyed, timeoutMs: 4, load: () => rows });
  expectStream(hot<Entity>('-').pipe(view)).toBe(output, events, failure('TIMEOUT'));
});

spec('the end of the changes waits for the load', ({ hot, cold, liveView, expectStream }) => {
  const changes = hot<Entity>('-|');
  const rows = cold('  --a-|', entities);
  const output = '     --a-(r|)';

  expectStream(changes.pipe(liveView(permitAll, { ...keyed, load: () => rows }))).toBe(
    output,
    events,
  );
});

spec(
  'unsubscribing frees the load and the signals too',
  ({ hot, cold, signals, liveView, expectStream, expectSubscriptions }) => {
    const recheck = signals('-');
    const changes = hot<Entity>('-');
    const rows = cold('--a---b|', entities);
    const cancel = '   ^---!';

    const view = liveView(isOpen, { ...keyed, recheck, load: () => rows });
    expectStream(changes.pipe(view), cancel).toBe('--a', events);
    for (const input of [changes, rows, recheck])
      expectSubscriptions(input.subscriptions).toBe(cancel);
  },
);
