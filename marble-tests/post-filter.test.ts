import { NEVER } from 'rxjs';
import { anyOf, bulk, hasRole, liveAuthentication, permitAll, type Rule } from 'stream-authz';
import { mockUser, scriptedAuthorizer, together } from 'stream-authz/testing';
import { after, batchesOf, failure, promiseSpec, pushSpec, spec } from './both-kinds.js';
import { diagramsOf, ruleFailed } from './diagram.js';

const diagram = diagramsOf({
  guard: (source, { postFilter, backend }) => source.pipe(postFilter(backend.each)),
});

diagram('it delivers each grant when it comes, and drops each denial', {
  source: '-a-d-b---|',
  window: '^--------!',
  called: '-a-d-b',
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

diagram("a source's error comes after the grants ahead of it", {
  source: '-a-b#',
  window: '^---!',
  output: '---a-(b#)',
});

diagram('a rule that throws ends the stream', {
  source: '-a--t-b|',
  window: '^---!',
  output: '---a#',
  error: ruleFailed,
});

diagram('unsubscribing frees the source, and aborts the question', {
  source: '-a-b-c|',
  cancel: '^---!',
  window: '^---!',
  aborts: '----b',
  output: '---a',
});

diagram('a source that fails at once fails the stream at once', {
  source: '#',
  window: '(^!)',
  output: '#',
});

diagram('a source whose elements are all denied completes with the last answer', {
  source: '-dd|',
  window: '^--!',
  output: '----|',
});

diagram('a throw waits for the grant ahead of it', {
  source: '-at-b|',
  window: '^--!',
  output: '---(a#)',
  error: ruleFailed,
});

diagram('an element that comes again is asked about again', {
  source: '-a---a---|',
  window: '^--------!',
  called: '-a---a',
  output: '---a---a-|',
});

diagram('a grant that waited for its turn delays nothing after it', {
  script: { latencyMs: [3, 1, 2] },
  outputs: { x: together('a', 'b') },
  source: '-abc--|',
  window: '^-----!',
  output: '----xc|',
});

for (const [what, silent] of [
  ['a Promise', () => new Promise<boolean>(() => undefined)],
  ['a bulk Observable', bulk(() => NEVER)],
] as const) {
  diagram(`it waits ten seconds for ${what}`, {
    on: promiseSpec,
    guard: (source, { postFilter }) => source.pipe(postFilter(silent)),
    source: '(a|)',
    window: '(^!)',
    output: '10s #',
    error: { ...failure('TIMEOUT'), status: 504, statusCode: 504 },
  });
}

diagram('a rule is not asked about what an earlier rule has decided', {
  guard: (source, { postFilter, backend }) =>
    source.pipe(
      postFilter(anyOf(hasRole('ADMIN'), backend.bulk()), {
        authentication: mockUser({ roles: ['ADMIN'] }),
      }),
    ),
  source: '-a-d|',
  window: '^---!',
  called: '',
  output: '-a-d|',
});

spec(
  'a synchronous rule acts in the same frame',
  ({ cold, postFilter, expectStream, expectSubscriptions }) => {
    const source = cold('-a-b-c-|');
    const window = '     ^------!';
    const output = '     -a---c-|';

    expectStream(source.pipe(postFilter((value) => value !== 'b'))).toBe(output);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec(
  'answers out of order keep source order',
  ({ cold, postFilter, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: ['a', 'c'], latencyMs: [6, 1, 1] });
    const source = cold('-abc|');
    const window = '     ^---!';
    const output = '     -------(ac|)';

    expectStream(source.pipe(postFilter(backend.each))).toBe(output);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec('concurrency limits the answers awaited at once', ({ cold, postFilter, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 5 });
  const source = cold('-abcd--------|');
  const asked = '      -wx---yz';
  const output = '     ------ab---cd|';

  expectStream(source.pipe(postFilter(backend.each, { concurrency: 2 }))).toBe(output);
  expectStream(backend.batches).toBe(asked, batchesOf({ w: 'a', x: 'b', y: 'c', z: 'd' }));
});

spec(
  'a timeout fails after the grants ahead of it',
  ({ cold, postFilter, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 1, silentOn: 2 });
    const source = cold('-a-b-c------|');
    const window = '     ^-------!';
    const output = '     --a-----#';
    const aborts = '     --------x';

    expectStream(source.pipe(postFilter(backend.each, { timeoutMs: 5 }))).toBe(
      output,
      undefined,
      failure('TIMEOUT'),
    );
    expectStream(backend.aborts).toBe(aborts, batchesOf({ x: 'b' }));
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

pushSpec(
  'a backlog past maxPending fails at once',
  ({ cold, postFilter, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 50 });
    const source = cold('-a-b-c-d-e|');
    const window = '     ^------!';
    const output = '     -------#';

    expectStream(source.pipe(postFilter(backend.each, { maxPending: 3 }))).toBe(
      output,
      undefined,
      failure('BACKLOG_FULL'),
    );
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

promiseSpec('a Promise is awaited in its place', ({ cold, postFilter, expectStream }) => {
  const source = cold('-abc|');
  const output = '     ------(ac|)';

  const rule = (value: string) => after(value === 'a' ? 5 : 1, value !== 'b');
  expectStream(source.pipe(postFilter(rule))).toBe(output);
});

spec(
  'a rule sees the authorities of the last update',
  ({ hot, signals, postFilter, expectStream }) => {
    const live = liveAuthentication(mockUser());
    const roles = signals('-n-u-n', { n: [], u: ['USER'] });
    const source = hot('   --a-b-c|');
    const output = '       ----b--|';

    roles.subscribe((roles) => live.update(mockUser({ roles })));
    const isUser: Rule<string> = (_, { authentication }) =>
      authentication.authorities.includes('ROLE_USER');
    expectStream(source.pipe(postFilter(isUser, { authentication: live }))).toBe(output);
  },
);

spec(
  'an aborted signal ends the stream with its reason, and starts no other',
  ({ hot, signals, postFilter, expectStream, expectSubscriptions }) => {
    const [controller, reason] = [new AbortController(), new Error('gone')];
    const abort = signals('---x');
    const source = hot('   -a---b|');
    const window = '       ^--!';
    const output = '       -a-#';
    const later = '        ----^';

    abort.subscribe(() => controller.abort(reason));
    const guarded = source.pipe(postFilter(permitAll, { signal: controller.signal }));
    expectStream(guarded).toBe(output, undefined, reason);
    expectStream(guarded, later).toBe('----#', undefined, reason);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);
