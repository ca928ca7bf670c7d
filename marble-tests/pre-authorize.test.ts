import { retry } from 'rxjs';
import { denyAll, permitAll } from 'stream-authz';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { denied, failure, pushSpec, spec } from './both-kinds.js';

spec(
  'a grant passes the source through',
  ({ cold, preAuthorize, expectStream, expectSubscriptions }) => {
    const source = cold('-a-b-|');
    const window = '     ^----!';
    const output = '     -a-b-|';

    expectStream(source.pipe(preAuthorize(permitAll))).toBe(output);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec(
  'a denial never starts the source',
  ({ cold, preAuthorize, expectStream, expectSubscriptions }) => {
    const source = cold('-a-b-|');

    expectStream(source.pipe(preAuthorize(denyAll))).toBe('#', undefined, denied);
    expectSubscriptions(source.subscriptions).toBe([]);
  },
);

spec(
  'the source starts when a slow grant arrives',
  ({ cold, preAuthorize, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 3 });
    const source = cold('   -a-b|');
    const window = '     ---^---!';
    const output = '     ----a-b|';

    expectStream(source.pipe(preAuthorize(backend.each))).toBe(output);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec('a bulk rule is asked without waiting for a batch', ({ cold, preAuthorize, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 2 });
  const source = cold('  -a|');
  const asked = '      x';
  const output = '     ---a|';

  expectStream(source.pipe(preAuthorize(backend.bulk({ maxWaitMs: 50 })))).toBe(output);
  expectStream(backend.batches).toBe(asked, { x: [undefined] });
});

spec(
  'cancelling aborts the question',
  ({ cold, preAuthorize, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 5 });
    const source = cold('-a|');
    const cancel = '     ^-!';
    const aborts = '     --x';

    expectStream(source.pipe(preAuthorize(backend.each)), cancel).toBe('');
    expectStream(backend.aborts).toBe(aborts, { x: [undefined] });
    expectSubscriptions(source.subscriptions).toBe([]);
  },
);

spec(
  'silence fails at the timeout',
  ({ cold, preAuthorize, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: () => true, silentOn: 1 });
    const source = cold('-a|');

    expectStream(source.pipe(preAuthorize(backend.each))).toBe(
      '10s #',
      undefined,
      failure('TIMEOUT'),
    );
    expectSubscriptions(source.subscriptions).toBe([]);
  },
);

spec(
  'onDenied stands in for the whole source',
  ({ cold, preAuthorize, expectStream, expectSubscriptions }) => {
    const source = cold('-a-b|');

    expectStream(source.pipe(preAuthorize(denyAll, { onDenied: () => 'x' }))).toBe('(x|)');
    expectSubscriptions(source.subscriptions).toBe([]);
  },
);

pushSpec(
  'each resubscription asks again',
  ({ cold, preAuthorize, expectStream, expectSubscriptions }) => {
    const answers = [true, false];
    const source = cold('-a-#');
    const window = '     ^--!';
    const output = '     -a-#';

    const guarded = source.pipe(
      preAuthorize(() => answers.shift()),
      retry(1),
    );
    expectStream(guarded).toBe(output, undefined, denied);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);
