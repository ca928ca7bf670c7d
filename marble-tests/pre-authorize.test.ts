import { retry } from 'rxjs';
import { denyAll, permitAll } from 'stream-authz';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { after, denied, failure, promiseSpec, pushSpec, spec } from './both-kinds.js';
import { broken, diagramsOf, ruleFailed } from './diagram.js';

const diagram = diagramsOf({
  guard: (source, { preAuthorize, backend }) => source.pipe(preAuthorize(backend.each)),
});

diagram('it asks once, and judges no element', {
  source: '  -a-d-t|',
  window: '--^-----!',
  called: '?',
  output: '---a-d-t|',
});

diagram('an empty source completes after the grant', {
  source: '  ---|',
  window: '--^--!',
  called: '?',
  output: '-----|',
});

diagram('a source that never ends stays open', {
  source: '  -',
  window: '--^',
  output: '-',
});

diagram("a source's error is passed on", {
  source: '  -a-#',
  window: '--^--!',
  output: '---a-#',
});

diagram('a rule that throws never starts the source', {
  script: { allow: broken },
  source: '-a|',
  window: [],
  output: '#',
  error: ruleFailed,
});

diagram('unsubscribing after the grant frees the source', {
  source: '  -a--b|',
  cancel: '^---!',
  window: '--^-!',
  aborts: '',
  output: '---a',
});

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
    const backend = scriptedAuthorizer<undefined>({ allow: () => true, latencyMs: 3 });
    const source = cold('   -a-b|');
    const window = '     ---^---!';
    const output = '     ----a-b|';

    expectStream(source.pipe(preAuthorize(backend.each))).toBe(output);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec('a bulk rule is asked without waiting for a batch', ({ cold, preAuthorize, expectStream }) => {
  const backend = scriptedAuthorizer<undefined>({ allow: () => true, latencyMs: 2 });
  const source = cold('  -a|');
  const asked = '      x';
  const output = '     ---a|';

  expectStream(source.pipe(preAuthorize(backend.bulk({ maxWaitMs: 50 })))).toBe(output);
  expectStream(backend.batches).toBe(asked, { x: [undefined] });
});

spec(
  'cancelling aborts the question',
  ({ cold, preAuthorize, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer<undefined>({ allow: () => true, latencyMs: 5 });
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
    const backend = scriptedAuthorizer<undefined>({ allow: () => true, silentOn: 1 });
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
      preAuthorize(() => answers.shift() === true),
      retry(1),
    );
    expectStream(guarded).toBe(output, undefined, denied);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

diagram("an async onDenied gives the stream's only element", {
  on: promiseSpec,
  guard: (source, { preAuthorize }) =>
    source.pipe(preAuthorize(denyAll, { onDenied: () => after(5, 'x') })),
  source: '-a|',
  window: [],
  output: '-----(x|)',
});

diagram('an async onDenied ends the stream with its rejection', {
  on: promiseSpec,
  guard: (source, { preAuthorize }) =>
    source.pipe(preAuthorize(denyAll, { onDenied: async () => broken() })),
  source: '-a|',
  window: [],
  output: '#',
  error: ruleFailed.cause,
});

diagram('onDenied never masks a failure', {
  guard: (source, { preAuthorize }) => source.pipe(preAuthorize(broken, { onDenied: () => 'x' })),
  source: '-a|',
  window: [],
  output: '#',
  error: ruleFailed,
});
