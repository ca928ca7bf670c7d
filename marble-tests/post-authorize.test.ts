import { denyAll } from 'stream-authz';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { batchesOf, denied, spec } from './both-kinds.js';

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

spec('an empty source completes', ({ cold, postAuthorize, expectStream }) => {
  expectStream(cold('--|').pipe(postAuthorize(denyAll))).toBe('--|');
});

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

  const onDenied = (_error, value) => value.toUpperCase();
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
