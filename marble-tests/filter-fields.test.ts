import { permissionFlags, related, subscribeToAudit, via } from 'stream-authz';
import { onTestFinished } from 'vitest';
import { failure } from './both-kinds.js';
import { broken, diagramsOf, ruleFailed } from './diagram.js';

// A small letter is an employee, or a copy with the salary. A capital is a copy without it.
const employee = (id: string) => ({ id, salary: 70, bonus: 5, password: 'secret' });
const inputs = { a: employee('a'), b: employee('b'), d: employee('d'), t: employee('t') };
const outputs = { a: { id: 'a', salary: 70 }, b: { id: 'b', salary: 70 }, D: { id: 'd' } };

const diagram = diagramsOf({
  inputs,
  outputs,
  guard: (source, { filterFields, backend }) =>
    source.pipe(filterFields({ id: true, salary: via('id', backend.each) })),
});

diagram('it leaves out a denied field, and one that the shape does not name', {
  source: '-a-d---|',
  window: '^------!',
  called: '-a-d',
  output: '---a-D-|',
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

diagram("a source's error comes after the copies ahead of it", {
  source: '-ad#',
  window: '^--!',
  output: '---a(D#)',
});

diagram('a rule that throws withholds the whole element, and ends the stream', {
  source: '-a--t-b|',
  window: '^---!',
  output: '---a#',
  error: ruleFailed,
});

diagram('unsubscribing frees the source, and aborts the question', {
  source: '-a-b--d|',
  cancel: '^---!',
  window: '^---!',
  aborts: '----b',
  output: '---a',
});

diagram('copies keep source order', {
  script: { latencyMs: [5, 1] },
  source: '-adb|',
  window: '^---!',
  output: '------(aDb|)',
});

diagram('a rule on two fields is asked once', {
  guard(source, { filterFields, backend }) {
    const rule = via('id', backend.each);
    return source.pipe(filterFields({ salary: rule, bonus: rule }));
  },
  outputs: { a: { salary: 70, bonus: 5 }, D: {} },
  source: '-a-d---|',
  window: '^------!',
  called: '-a-d',
  output: '---a-D-|',
});

diagram('two rules are asked at once, and the copy waits for the slower', {
  guard: (source, { filterFields, backend }) =>
    source.pipe(filterFields({ id: via('id', backend.each), salary: via('id', backend.each) })),
  script: { latencyMs: [5, 1] },
  source: '-a------|',
  window: '^-------!',
  called: '-(aa)',
  output: '------a-|',
});

diagram('a failure does not wait for the other fields', {
  guard: (source, { filterFields, backend }) =>
    source.pipe(filterFields({ id: via('id', backend.each), salary: via('id', backend.each) })),
  script: { silentOn: 3, failOn: 4 },
  source: '-a--b----|',
  window: '^-----!',
  aborts: '------b',
  output: '---a--#',
  error: failure('RULE_FAILED'),
});

diagram("under onError 'drop', a failed field is left out, and the others are awaited", {
  guard(source, { filterFields, backend }) {
    onTestFinished(subscribeToAudit(() => undefined));
    const shape = { id: broken, salary: via('id', backend.each) };
    return source.pipe(filterFields(shape, { onError: 'drop' }));
  },
  outputs: { a: { salary: 70 } },
  source: '-a---|',
  window: '^----!',
  output: '---a-|',
});

diagram('a mask stands in for a denied field', {
  guard: (source, { filterFields, backend }) =>
    source.pipe(filterFields({ id: true, salary: via('id', backend.each) }, { mask: () => '***' })),
  outputs: { ...outputs, D: { id: 'd', salary: '***' } },
  source: '-a-d---|',
  window: '^------!',
  output: '---a-D-|',
});

diagram('a field and a flag share a batch', {
  guard(source, { filterFields, backend }) {
    const rule = via('id', backend.bulk({ maxWaitMs: 3 }));
    return source.pipe(filterFields({ salary: rule, may: permissionFlags({ edit: rule }) }));
  },
  batches: { x: 'ad' },
  outputs: { a: { salary: 70, may: { edit: true } }, D: { may: { edit: false } } },
  source: '-ad--------|',
  window: '^----------!',
  called: '----x',
  output: '------(aD)-|',
});

diagramsOf({
  inputs: { m: { reports: [inputs.a, inputs.d, inputs.b] } },
  guard: (source, { filterFields, backend }) =>
    source.pipe(
      filterFields({ reports: related({ id: true }, { only: via('id', backend.bulk()) }) }),
    ),
})('related records are judged in one batch, and a denied one is left out', {
  batches: { x: 'adb' },
  outputs: { M: { reports: [{ id: 'a' }, { id: 'b' }] } },
  source: '-m---|',
  window: '^----!',
  called: '-x',
  output: '---M-|',
});
