import {
  anyOf,
  liveAuthentication,
  not,
  subscribeToAudit,
  via,
  type RuleContext,
} from 'stream-authz';
import { where } from 'stream-authz/query';
import { mockUser, scriptedAuthorizer, type ScriptedAuthorizer } from 'stream-authz/testing';
import { onTestFinished } from 'vitest';
import { batchesOf, denied, failure, promiseSpec } from './both-kinds.js';
import { broken, diagramsOf, ruleFailed } from './diagram.js';

interface Row {
  project: string;
}

/** Grants the rows of the user's projects. Its look-up is the call `x`, and serves for 10 frames. */
const inMyProjects = (backend: ScriptedAuthorizer<unknown>) =>
  where<Row>(
    async (authentication, { signal, target }) => {
      const context: RuleContext = { authentication, signal, target, args: [] };
      const projects = await (backend.byKey(['a', 'b', 'd'], context) as Promise<string[]>);
      return { project: { $in: projects } };
    },
    { ttlMs: 10 },
  );

/** A table in which the user is in project `a` at the first look-up, and in `b` from then on. */
function movedToB() {
  let asked = 0;
  return (project: unknown) => project === (asked++ < 3 ? 'a' : 'b');
}

const rows = { a: { project: 'a' }, b: { project: 'b' }, d: { project: 'd' } };

const diagram = diagramsOf<Row>({
  on: promiseSpec,
  script: { promises: true },
  inputs: rows,
  batches: { x: 'abd' },
  guard: (source, { postFilter, backend }) => source.pipe(postFilter(inMyProjects(backend))),
});

diagram('the first row waits for the look-up, and later ones do not', {
  source: '-a---d-b-|',
  window: '^--------!',
  called: '-x',
  output: '---a---b-|',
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

diagram("a source's error waits for the look-up", {
  source: '-a#',
  window: '^-!',
  output: '---(a#)',
});

diagram('a look-up that throws ends the stream', {
  script: { allow: broken },
  source: '-a-b|',
  window: '^!',
  output: '-#',
  error: ruleFailed,
});

diagram('unsubscribing frees the source, and aborts the look-up', {
  source: '-a-b|',
  cancel: '^-!',
  window: '^-!',
  aborts: '--x',
  output: '',
});

diagram('rows that come meanwhile wait for the same look-up', {
  script: { latencyMs: 4 },
  source: '-adb------|',
  window: '^---------!',
  called: '-x',
  output: '-----(ab)-|',
});

diagram("ttlMs counts from the result's arrival", {
  source: '-a----------ab---|',
  window: '^----------------!',
  called: '-x-----------x',
  output: '---a--------a--b-|',
});

diagram('a look-up that times out is aborted, and is no grant under not', {
  guard: (source, { postFilter, backend }) =>
    source.pipe(postFilter(not(inMyProjects(backend)), { timeoutMs: 5 })),
  script: { silentOn: 1 },
  source: '-ad-------|',
  window: '^-----!',
  aborts: '------x',
  output: '------#',
  error: failure('TIMEOUT'),
});

diagram('it keeps neither a failure nor a result that came after its timeout', {
  guard(source, { postFilter, backend }) {
    onTestFinished(subscribeToAudit(() => undefined));
    return source.pipe(postFilter(inMyProjects(backend), { onError: 'drop', timeoutMs: 3 }));
  },
  script: { failOn: 1, latencyMs: [1, 4, 2] },
  source: '-a--a-----a---|',
  window: '^-------------!',
  called: '-x--x-----x',
  output: '------------a-|',
});

diagram('the places where it stands share one look-up', {
  guard(source, { postFilter, backend }) {
    const rule = inMyProjects(backend);
    return source.pipe(
      postFilter(
        anyOf(
          via(() => rows.d, rule),
          via((row: Row) => row, rule),
        ),
      ),
    );
  },
  source: '-ad---|',
  window: '^-----!',
  called: '-x',
  output: '---a--|',
});

promiseSpec(
  'what follows an update is judged by a later look-up, and one runs at a time',
  ({ hot, signals, postFilter, expectStream }) => {
    const backend = scriptedAuthorizer({ allow: movedToB(), latencyMs: 6, promises: true });
    const authentication = liveAuthentication(mockUser());
    const update = signals('--u');
    const source = hot('    -a-ab---------|', rows);
    const asked = '         -x-----x';
    const output = '        -------a-----b|';

    update.subscribe(() => authentication.update(mockUser()));
    expectStream(source.pipe(postFilter(inMyProjects(backend), { authentication }))).toBe(
      output,
      rows,
    );
    expectStream(backend.batches).toBe(asked, batchesOf({ x: 'abd' }));
  },
);

promiseSpec(
  'whileAuthorized looks again at a recheck, and with everyMs only after ttlMs',
  ({ hot, signals, whileAuthorized, expectStream }) => {
    const isMember = () =>
      via(() => rows.a, inMyProjects(scriptedAuthorizer({ allow: movedToB(), promises: true })));
    const recheck = signals('---r');
    const rechecked = '      ---#';
    const polled = '         ----------#';

    const forbidden = { ...denied, status: 403 };
    const authentication = mockUser();
    expectStream(hot('-').pipe(whileAuthorized(isMember(), { authentication, recheck }))).toBe(
      rechecked,
      {},
      forbidden,
    );
    expectStream(
      hot('-').pipe(whileAuthorized(isMember(), { authentication: mockUser(), everyMs: 2 })),
    ).toBe(polled, {}, forbidden);
  },
);
