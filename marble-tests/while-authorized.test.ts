import { denyAll, permitAll } from 'stream-authz';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { after, denied, failure, promiseSpec, spec } from './both-kinds.js';
import { broken, diagramsOf, ruleFailed } from './diagram.js';

const diagram = diagramsOf({
  guard: (source, { whileAuthorized, backend, recheck }) =>
    source.pipe(whileAuthorized(backend.each, { recheck })),
});

/** A backend whose successive answers are the letters of `script`: y grants, n denies. */
function answering(script: string, options: { latencyMs?: number[]; failOn?: number } = {}) {
  let asked = 0;
  return scriptedAuthorizer<undefined>({ allow: () => script[asked++] === 'y', ...options });
}
const question = { x: [undefined] };

diagram('it asks at the start, and at each signal', {
  source: '  -a---b---c|',
  signal: '------r',
  window: '--^---------!',
  called: '?-----?',
  output: '---a----b--c|',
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

diagram('unsubscribing frees the source, and aborts the recheck', {
  source: '  -a---b|',
  signal: '-----r',
  cancel: '^-----!',
  window: '--^---!',
  aborts: '------?',
  output: '---a',
});

diagram('the end of the source waits behind a held element', {
  script: { latencyMs: [2, 5] },
  source: '  --a|',
  signal: '---r',
  window: '--^--!',
  output: '--------(a|)',
});

spec(
  'a denied recheck ends the stream and frees both inputs',
  ({ hot, signals, whileAuthorized, expectStream, expectSubscriptions }) => {
    const source = hot('     -a---b---c-|');
    const recheck = signals('---r---r----');
    const window = '         ^------!';
    const output = '         -a---b-#';

    expectStream(source.pipe(whileAuthorized(answering('yyn').each, { recheck }))).toBe(
      output,
      undefined,
      denied,
    );
    expectSubscriptions(source.subscriptions).toBe(window);
    expectSubscriptions(recheck.subscriptions).toBe(window);
  },
);

spec('elements are held while it asks', ({ hot, signals, whileAuthorized, expectStream }) => {
  const backend = answering('yyn', { latencyMs: [0, 4] });
  const source = hot('     -a--bc-------d----|');
  const recheck = signals('---r--------r------');
  const output = '         -a-----(bc)-----#';

  expectStream(source.pipe(whileAuthorized(backend.each, { recheck }))).toBe(
    output,
    undefined,
    denied,
  );
});

spec(
  'an older grant cannot undo a newer denial',
  ({ hot, signals, whileAuthorized, expectStream }) => {
    const backend = answering('yyn', { latencyMs: [0, 6, 1] });
    const source = hot('     -a--b-----c-d|');
    const recheck = signals('---r-r--------');
    const aborts = '         -----x';
    const output = '         -a-----------|';

    expectStream(source.pipe(whileAuthorized(backend.each, { recheck, whenDenied: 'drop' }))).toBe(
      output,
    );
    expectStream(backend.aborts).toBe(aborts, question);
  },
);

spec(
  "'drop' stays subscribed and discards",
  ({ hot, signals, whileAuthorized, expectStream, expectSubscriptions }) => {
    const source = hot('     -a---b---c-|');
    const recheck = signals('---r---r----');
    const window = '         ^----------!';
    const output = '         -a-------c-|';

    expectStream(
      source.pipe(whileAuthorized(answering('yny').each, { recheck, whenDenied: 'drop' })),
    ).toBe(output);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec(
  "'pause' releases the source and starts it again",
  ({ cold, signals, whileAuthorized, expectStream, expectSubscriptions }) => {
    const source = cold('    -a---b|');
    const recheck = signals('---r---r');
    const first = '          ^--!';
    const second = '         -------^-----!';
    const output = '         -a------a---b|';

    expectStream(
      source.pipe(whileAuthorized(answering('yny').each, { recheck, whenDenied: 'pause' })),
    ).toBe(output);
    expectSubscriptions(source.subscriptions).toBe([first, second]);
  },
);

spec(
  'no mode starts the source before the first grant',
  ({ cold, signals, whileAuthorized, expectStream, expectSubscriptions }) => {
    const source = cold('       -a|');
    const recheck = signals('---r');
    const window = '         ---^-!';
    const output = '         ----a|';

    expectStream(
      source.pipe(whileAuthorized(answering('ny').each, { recheck, whenDenied: 'drop' })),
    ).toBe(output);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec('everyMs ends an idle stream', ({ hot, whileAuthorized, expectStream }) => {
  const backend = answering('yyn');
  const asked = ' x---x---x';
  const output = '--------#';

  expectStream(hot('-').pipe(whileAuthorized(backend.each, { everyMs: 4 }))).toBe(
    output,
    undefined,
    denied,
  );
  expectStream(backend.batches).toBe(asked, question);
});

spec('a backend slower than everyMs is still heard', ({ hot, whileAuthorized, expectStream }) => {
  const backend = answering('yn', { latencyMs: [0, 7] });
  const asked = ' x-x';
  const output = '---------#';

  expectStream(hot('-').pipe(whileAuthorized(backend.each, { everyMs: 2 }))).toBe(
    output,
    undefined,
    denied,
  );
  expectStream(backend.batches).toBe(asked, question);
});

spec(
  "a failed question ends the stream, under 'drop' too",
  ({ hot, signals, whileAuthorized, expectStream }) => {
    const backend = answering('yy', { latencyMs: [0, 2], failOn: 2 });
    const source = hot('     -a--b--c|');
    const recheck = signals('---r');
    const output = '         -a---#';

    expectStream(source.pipe(whileAuthorized(backend.each, { recheck, whenDenied: 'drop' }))).toBe(
      output,
      undefined,
      failure('RULE_FAILED'),
    );
  },
);

spec('a failed recheck ends the stream', ({ hot, signals, whileAuthorized, expectStream }) => {
  const source = hot('     -a---b|');
  const recheck = signals('---#');
  const output = '         -a-#';

  expectStream(source.pipe(whileAuthorized(permitAll, { recheck }))).toBe(
    output,
    undefined,
    failure('RECHECK_FAILED'),
  );
});

spec(
  "recheck may be of the source's own kind, and fails the stream if it completes",
  ({ hot, whileAuthorized, expectStream }) => {
    const source = hot(' -a---b---c|');
    const recheck = hot('---r---r|');
    const output = '     -a------#';

    expectStream(
      source.pipe(whileAuthorized(answering('yny').each, { recheck, whenDenied: 'drop' })),
    ).toBe(output, undefined, failure('RECHECK_FAILED'));
  },
);

spec(
  'a fallback replaces what was held, and ends the stream',
  ({ hot, signals, whileAuthorized, expectStream, expectSubscriptions }) => {
    const backend = answering('yn', { latencyMs: [0, 4] });
    const source = hot('     -a--bc---d|');
    const recheck = signals('---r');
    const window = '         ^------!';
    const output = '         -a-----(x|)';

    expectStream(source.pipe(whileAuthorized(backend.each, { recheck, onDenied: () => 'x' }))).toBe(
      output,
    );
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

diagram("an async onDenied gives the stream's only element", {
  on: promiseSpec,
  guard: (source, { whileAuthorized }) =>
    source.pipe(whileAuthorized(denyAll, { onDenied: () => after(5, 'x') })),
  source: '-a|',
  window: [],
  output: '-----(x|)',
});

promiseSpec(
  'a Promise that was overtaken cannot undo a newer denial',
  ({ hot, signals, whileAuthorized, expectStream }) => {
    const answers = [true, after(6, true), false];
    const source = hot('     -a------b|');
    const recheck = signals('---r-r');
    const output = '         -a-------|';

    const rule = () => answers.shift() ?? false;
    expectStream(source.pipe(whileAuthorized(rule, { recheck, whenDenied: 'drop' }))).toBe(output);
  },
);
