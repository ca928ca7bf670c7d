import { denyAll, liveAuthentication } from 'stream-authz';
import { mockUser, scriptedAuthorizer } from 'stream-authz/testing';
import { after, batchesOf, denied, failure, promiseSpec, spec } from './both-kinds.js';
import { broken, diagramsOf, ruleFailed } from './diagram.js';

const diagram = diagramsOf({
  guard: (source, { postAuthorize, backend }) => source.pipe(postAuthorize(backend.each)),
});

diagram('it delivers each grant when it comes', {
  source: '-a--b---|',
  window: '^-------!',
  called: '-a--b',
  output: '---a--b-|',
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
  source: '-ab#',
  window: '^--!',
  output: '---a(b#)',
});

diagram("a denial ahead of a source's error is the stream's error", {
  source: '-d#',
  window: '^-!',
  output: '---#',
  error: denied,
});

diagram('a rule that throws ends the stream', {
  source: '-a---t-b|',
  window: '^----!',
  output: '---a-#',
  error: ruleFailed,
});

diagram('unsubscribing frees the source, and aborts the question', {
  source: '-a--d-b|',
  cancel: '^----!',
  window: '^----!',
  aborts: '-----d',
  output: '---a',
});

spec(
  'the first denial ends the stream',
  ({ cold, postAuthorize, expectStream, expectSubscriptions }) => {
    const source = cold('-a-b-c-d|');
    const window = '     ^----!';
    const output = '     -a-b-#';

    expectStream(source.pipe(postAuthorize((value) => value !== 'c'))).toBe(
      output,
      undefined,
      denied,
    );
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec(
  'an early denial waits for the grant ahead of it',
  ({ cold, postAuthorize, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: ['a', 'c'], latencyMs: [6, 1, 9] });
    const source = cold('-abc--------|');
    const window = '     ^------!';
    const output = '     -------(a#)';
    const aborts = '     -------x';

    expectStream(source.pipe(postAuthorize(backend.each))).toBe(output, undefined, denied);
    expectStream(backend.aborts).toBe(aborts, batchesOf({ x: 'c' }));
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec('onDenied masks in place, in batches too', ({ cold, postAuthorize, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: ['a', 'c'], latencyMs: 1 });
  const source = cold('-abc------|');
  const asked = '      ---x';
  const output = '     ----(aBc)-|';

  const onDenied = (_error: unknown, value: string) => value.toUpperCase();
  const rule = backend.bulk({ maxSize: 3, maxWaitMs: 5 });
  expectStream(source.pipe(postAuthorize(rule, { onDenied }))).toBe(output);
  expectStream(backend.batches).toBe(asked, batchesOf({ x: 'abc' }));
});

spec("onDenied can throw the caller's own error", ({ cold, postAuthorize, expectStream }) => {
  const notFound = new Error('not found');
  const onDenied = () => {
    throw notFound;
  };
  expectStream(cold('-a|').pipe(postAuthorize(denyAll, { onDenied }))).toBe(
    '-#',
    undefined,
    notFound,
  );
});

diagram('onDenied never masks a failure', {
  guard: (source, { postAuthorize }) => source.pipe(postAuthorize(broken, { onDenied: () => 'x' })),
  source: '-a-b|',
  window: '^!',
  output: '-#',
  error: ruleFailed,
});

diagram('an async onDenied is awaited in its place', {
  on: promiseSpec,
  guard: (source, { postAuthorize, backend }) =>
    source.pipe(postAuthorize(backend.each, { onDenied: () => after(4, 'x') })),
  source: '-da---------|',
  window: '^-----------!',
  output: '-------(xa)-|',
});

diagram('an async onDenied ends the stream with its rejection', {
  on: promiseSpec,
  guard: (source, { postAuthorize }) =>
    source.pipe(postAuthorize(denyAll, { onDenied: async () => broken() })),
  source: '-a-b|',
  window: '^!',
  output: '-#',
  error: ruleFailed.cause,
});

diagram('an async onDenied times out, ahead of what follows it', {
  on: promiseSpec,
  guard: (source, { postAuthorize, backend }) =>
    source.pipe(postAuthorize(backend.each, { onDenied: () => after(99, 'x'), timeoutMs: 5 })),
  source: '-adb|',
  window: '^---!',
  output: '---a-----#',
  error: failure('TIMEOUT'),
});

promiseSpec(
  'an async onDenied gives nothing after a revocation',
  ({ hot, signals, postAuthorize, expectStream }) => {
    const authentication = liveAuthentication(mockUser());
    const revoke = signals('---r');
    const source = hot('    -a|');
    const output = '        ---#';

    revoke.subscribe(() => authentication.revoke());
    const options = { authentication, onDenied: () => after(5, 'x') };
    expectStream(source.pipe(postAuthorize(denyAll, options))).toBe(output, undefined, {
      ...denied,
      status: 401,
    });
  },
);
